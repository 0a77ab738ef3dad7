"""Fuzzes the reader of CSV recordings with atheris.

python tools/fuzz/csv_recording.py CORPUS_FOLDER -max_total_time=600 -max_len=2048
"""

from harness import check_recording, run

SEEDS = [
    "Time,B.VPM,B.VPA,B.F\nType,VPM,VPA,F\nSecond,kV,Deg,Hz\nTime,a,b,c\n0,132.5,10,60\n0.0333,NA,10,60\n",
    "ts,f,dfdt,v_N_m,v_N_a\n1711375509000,49.9,0.02,230000,0.5\n1711375509020,49.9,0.02,230000,0.5\n",
    'Time (Europe/Oslo);A:V:Magnitude;A:V:Angle;A:Status\n"25.03.2024 14:05:09,1";1.234,5;3,25;00 00\n',
    ",L1-Ang [Deg],L1-Mag [Vrms],Sag [-]\n1548092093749999971,133.6,283.4,False\n",
    "Date,Time,TermID,CurrentMag,CurrentAng,Digitals\n3/25/24,2:05:09.0 PM +01:00,1,2,3,0x01\n",
    "Time (hh:mm:ss UTC+1),VoltageMag,VoltageAng,Status\n45376.58691,1,0,1000\n45376.586911,1,0,00FF\n",
    "Time\tReal Voltage\tImag. Voltage\n-\tkV\tkV\n45376.5869100\t3\t-4\n45376.5869104\t3\t-4\n",
]

if __name__ == "__main__":
    run(lambda data: check_recording({"fuzzed_20240325_140509.csv": data}), SEEDS)
