"""The Flip-KLJN paper, reproduced: its figures, its state machine and its claims."""
