G {}
V {}
S {}
E {}
L 3 60 -755 1380 -755 {}
T {KLJN demonstrator: one party} 60 -790 0 0 0.5 0.5 {}
T {High branch, always on the line} 440 -720 0 0 0.3 0.3 {}
T {Low branch, switched inside the feedback loop} 360 -460 0 0 0.3 0.3 {}
T {To the ADC} 1240 -585 0 0 0.25 0.25 {}
T {To the cable} 1240 -405 0 0 0.25 0.25 {}
T {To the ADC} 1240 -285 0 0 0.25 0.25 {}
N 160 -680 260 -680 {lab=NOISE_H}
N 340 -660 410 -660 {lab=#net1}
N 410 -660 650 -660 {lab=#net1}
N 710 -660 800 -660 {lab=#net2}
N 800 -660 800 -360 {lab=#net2}
N 410 -660 410 -540 {lab=#net1}
N 350 -540 410 -540 {lab=#net1}
N 220 -540 290 -540 {lab=#net3}
N 220 -640 220 -540 {lab=#net3}
N 220 -640 260 -640 {lab=#net3}
N 220 -540 220 -530 {lab=#net3}
N 160 -380 260 -380 {lab=NOISE_L}
N 340 -360 410 -360 {lab=#net4}
N 410 -360 490 -360 {lab=#net4}
N 550 -360 600 -360 {lab=#net5}
N 600 -360 650 -360 {lab=#net5}
N 710 -360 800 -360 {lab=#net2}
N 800 -360 840 -360 {lab=#net2}
N 840 -360 880 -360 {lab=#net2}
N 410 -360 410 -240 {lab=#net4}
N 410 -240 410 -150 {lab=#net4}
N 350 -150 410 -150 {lab=#net4}
N 350 -240 410 -240 {lab=#net4}
N 220 -340 260 -340 {lab=#net6}
N 220 -340 220 -240 {lab=#net6}
N 220 -240 220 -150 {lab=#net6}
N 220 -150 220 -90 {lab=#net6}
N 220 -90 490 -90 {lab=#net6}
N 220 -240 290 -240 {lab=#net6}
N 220 -150 290 -150 {lab=#net6}
N 550 -90 600 -90 {lab=#net5}
N 600 -360 600 -90 {lab=#net5}
N 940 -360 980 -360 {lab=LINE}
N 980 -360 1020 -360 {lab=LINE}
N 1020 -360 1240 -360 {lab=LINE}
N 1020 -360 1020 -260 {lab=LINE}
N 1020 -260 1060 -260 {lab=LINE}
N 840 -360 840 -220 {lab=#net2}
N 840 -220 1060 -220 {lab=#net2}
N 1140 -240 1240 -240 {lab=CURRENT}
N 980 -560 980 -360 {lab=LINE}
N 980 -560 1060 -560 {lab=LINE}
N 1140 -540 1210 -540 {lab=VOLTAGE}
N 1210 -540 1240 -540 {lab=VOLTAGE}
N 1210 -540 1210 -460 {lab=VOLTAGE}
N 1020 -460 1210 -460 {lab=VOLTAGE}
N 1020 -520 1020 -460 {lab=VOLTAGE}
N 1020 -520 1060 -520 {lab=VOLTAGE}
C {opamp.sym} 300 -660 0 0 {name=XU1 model=opa197 offset=offset_h}
C {devices/lab_pin.sym} 300 -700 0 0 {name=p1 lab=VP}
C {devices/lab_pin.sym} 300 -620 0 0 {name=p2 lab=VN}
C {devices/ipin.sym} 160 -680 0 0 {name=p3 lab=NOISE_H}
C {devices/res.sym} 680 -660 3 0 {name=R3 m=1 value=787}
C {devices/res.sym} 320 -540 3 0 {name=R1 m=1 value=15k}
C {devices/res.sym} 220 -500 0 0 {name=R2 m=1 value=10k}
C {devices/gnd.sym} 220 -470 0 0 {name=p4 lab=GND}
C {opamp.sym} 300 -360 0 0 {name=XU2 model=opa197 offset=offset_l}
C {devices/lab_pin.sym} 300 -400 0 0 {name=p5 lab=VP}
C {devices/lab_pin.sym} 300 -320 0 0 {name=p6 lab=VN}
C {devices/ipin.sym} 160 -380 0 0 {name=p7 lab=NOISE_L}
C {switch.sym} 520 -360 0 0 {name=XS1 model=tmux6121}
C {devices/ipin.sym} 520 -330 0 0 {name=p8 lab=L_ON}
C {devices/res.sym} 680 -360 3 0 {name=R5 m=1 value=102}
C {devices/res.sym} 320 -240 3 0 {name=R4 m=1 value=100k}
C {devices/capa.sym} 320 -150 3 0 {name=C1 m=1 value=100p}
C {switch.sym} 520 -90 0 0 {name=XS2 model=tmux6121}
C {devices/lab_pin.sym} 520 -60 0 0 {name=p9 lab=L_ON}
C {devices/res.sym} 910 -360 3 0 {name=R6 m=1 value=10}
C {devices/iopin.sym} 1240 -360 0 0 {name=p10 lab=LINE}
C {inamp.sym} 1100 -240 0 0 {name=XU4 model=ina128 rg=2k}
C {devices/opin.sym} 1240 -240 0 0 {name=p11 lab=CURRENT}
C {opamp.sym} 1100 -540 0 0 {name=XU3 model=opa197 offset=0}
C {devices/lab_pin.sym} 1100 -580 0 0 {name=p12 lab=VP}
C {devices/lab_pin.sym} 1100 -500 0 0 {name=p13 lab=VN}
C {devices/opin.sym} 1240 -540 0 0 {name=p14 lab=VOLTAGE}
C {supply.sym} 760 -100 0 0 {name=V1 value=15}
C {devices/lab_pin.sym} 760 -130 0 0 {name=p15 lab=VP}
C {devices/gnd.sym} 760 -70 0 0 {name=p16 lab=GND}
C {supply.sym} 880 -100 0 0 {name=V2 value=-15}
C {devices/lab_pin.sym} 880 -130 0 0 {name=p17 lab=VN}
C {devices/gnd.sym} 880 -70 0 0 {name=p18 lab=GND}
C {devices/netlist.sym} 1000 -150 0 0 {name=models value=".include parts.lib
.param offset_l=0 offset_h=0"}
