G {}
V {}
S {}
E {}
N 100 -300 160 -300 {lab=NOISE}
N 200 -310 260 -310 {lab=#net1}
N 260 -310 260 -200 {lab=#net1}
N 260 -310 300 -310 {lab=#net1}
N 260 -200 300 -200 {lab=#net1}
N 360 -310 420 -310 {lab=#net2}
N 360 -200 420 -200 {lab=#net3}
N 480 -310 540 -310 {lab=LINE}
N 480 -200 540 -200 {lab=LINE}
N 540 -310 540 -200 {lab=LINE}
N 540 -310 680 -310 {lab=LINE}
C {devices/ipin.sym} 100 -300 0 0 {name=p1 lab=NOISE}
C {devices/vcvs.sym} 200 -280 0 0 {name=E1 value=4}
C {devices/gnd.sym} 200 -250 0 0 {name=l1 lab=GND}
C {devices/gnd.sym} 160 -260 0 0 {name=l2 lab=GND}
C {devices/res.sym} 330 -310 1 0 {name=R1 m=1 value=680}
C {devices/res.sym} 330 -200 1 0 {name=R2 m=1 value=6.8k}
C {contact.sym} 450 -310 0 0 {name=S1 model=contact}
C {contact.sym} 450 -200 0 0 {name=S2 model=contact}
C {devices/ipin.sym} 450 -280 0 0 {name=p2 lab=L_ON}
C {devices/ipin.sym} 450 -170 0 0 {name=p3 lab=H_ON}
C {devices/gnd.sym} 470 -280 0 0 {name=l3 lab=GND}
C {devices/gnd.sym} 470 -170 0 0 {name=l4 lab=GND}
C {devices/capa.sym} 620 -280 0 0 {name=C1 m=1 value=22p}
C {devices/gnd.sym} 620 -250 0 0 {name=l5 lab=GND}
C {devices/iopin.sym} 680 -310 0 0 {name=p4 lab=LINE}
C {devices/code.sym} 100 -140 0 0 {name=models only_toplevel=false value=".model contact sw (vt=2.5 ron=20 roff=1e12)"}
