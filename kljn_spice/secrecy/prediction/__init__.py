"""What the best passive Eve learns, predicted from AC analyses with no transient."""
