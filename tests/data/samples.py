"""A small file of each format, written from closed forms so that the right values are known."""

import io

import numpy as np
import xlsxwriter
import xlwt

from studio.data.reading.api import read_content

V = np.arange(9) / 10
I = 1e-12 * np.expm1(V / 0.04)
VG = np.arange(7) / 2


def drain(vg, vd):
    return 1e-4 * vd * np.log1p(np.exp((vg - 1) / 0.1))


def load(content, name="sample", **options):
    return read_content(content.encode() if isinstance(content, str) else content, name, **options)


def lines(*columns, separator=",", prefix=""):
    rows = zip(*np.broadcast_arrays(*columns), strict=True)
    return "".join(prefix + separator.join(str(cell) for cell in row) + "\n" for row in rows)


def xlsx(sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True, "strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return file.getvalue()


def xls(sheets):
    book, file = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                sheet.write(number, place, cell)
    book.save(file)
    return file.getvalue()


def rows(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).tolist()


def settings_4200(function, start, stop, step):
    return [
        ["Test Name", "vgs-id#1"],
        ["Device Terminal", "Drain", "Source", "Gate"],
        ["Name", "DrainV", "N/A", "GateV"],
        ["Forcing Function", function, "Common", "Voltage Sweep"],
        ["Start/Level", start, "0", "0"],
        ["Stop", stop, "N/A", "3"],
        ["Step", step, "N/A", "0.5"],
        ["Compliance", "0.1", "N/A", "0.01"],
    ]


VD = (0.1, 0.2)
ID = [drain(VG, vd) for vd in VD]
RULE = ["=========="]

# Each holds transfer curves over VG at the two drain voltages VD.
TRANSISTORS = {
    "mdm": "! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n  vg V G GROUND S2 1m LIN 1 0 3 7 0.5\n"
    "  vd V D GROUND SMU1 100m LIST 2 2 0.1 0.2\n  vs V S GROUND GND 0 CON 0\n ICCAP_OUTPUTS\n"
    '  id I D GROUND SMU1 B\n ICCAP_VALUES\n  TEMP " 27.0 "\n  MAIN.W "10.00u"\n  MAIN.L "130.0n"\n'
    "END_HEADER\n"
    + "".join(
        f"\nBEGIN_DB\n ICCAP_VAR vd {vd}\n\n #vg id\n{lines(VG, drain(VG, vd), separator='  ')}END_DB\n"
        for vd in VD
    ),
    "easyexpert tagged": "\ufeff\nSetupTitle, Transfer\nTestParameter, Channel.IName, Ig, Id, Is\n"
    "TestParameter, Channel.VName, Vg, Vd, Vs\nTestParameter, Channel.Mode, V, V, COMMON\n"
    "TestParameter, Channel.Func, VAR1, VAR2, CONST\nTestParameter, Measurement.Secondary.Start, 0.1\n"
    "TestParameter, Measurement.Secondary.Count, 2\nTestParameter, Measurement.Secondary.Step, 0.1\n"
    "Dimension1, 7, 7\nDimension2, 2, 2\nDataName, Vg, Id\n"
    + "".join(lines(VG, current, separator=", ", prefix="DataValue, ") for current in ID),
    "easyexpert records": "".join(
        f"SetupTitle, Id-Vg\nTestParameter, Name, Gate, Vd\nTestParameter, Value, SMU1, {vd}\n"
        f"DataName, Vgate, Idrain\n{lines(VG, drain(VG, vd), prefix='DataValue,')}"
        for vd in VD
    ),
    "easyexpert table": 'Setup title,"Id-Vg"\nName,Gate,VgStart,VgStop,VgStep,VdStart,VdStop,VdStep\n'
    'Value,"SMU4:MP\tMPSMU",0,3,0.5,0.1,0.2,0.1\nName,Polarity,Temp,IdMax\nValue,1,25,0.1\nVgate,Idrain\n'
    + "".join(lines(VG, current) for current in ID),
    "quick-iv": "Repeat,VAR2,Point,Drain Current,Drain State,Drain Source,Gate Voltage\n"
    + "".join(lines("1", str(k + 1), np.arange(1, 8), ID[k], "1792", VD[k], VG) for k in (0, 1)),
    "hp4155": '"Transfer"\n"VG=",0,"to",3,"in",0.5,"step"\n"VD=",0.1,"to",0.2,"in",0.1,"step"\n'
    '"NO.","VG","ID"\n"","V","A"\n' + lines(np.arange(1, 15), np.tile(VG, 2), np.concatenate(ID)),
    "hp4155 with blanks and units": "VG= 0.0V to 3.0V in 500.0mV step\n"
    "VD= 100.0mV to 200.0mV in 100.0mV step\nNO. VG ID\n"
    + "".join(f"{k + 1} {VG[k]}V {current[k] * 1e6}uA\n" for current in ID for k in range(7)),
    "keithley-4200 kite": xls(
        {
            "Data": [["DrainI(1)", "GateV(1)", "DrainI(2)", "GateV(2)"], *rows(ID[0], VG, ID[1], VG)],
            "Calc": [],
            "Settings": settings_4200("Voltage Step", "0.1", "0.2", "0.1"),
        }
    ),
    "keithley-4200 clarius": xlsx(
        {
            "Run2": [["DrainI", "GateV"], *rows(ID[0], VG)],
            "Settings": [
                *[RULE, ["Run1"], RULE, *settings_4200("Voltage Bias", "0.2", "N/A", "N/A")],
                *[RULE, ["Run2"], RULE, *settings_4200("Voltage Bias", "0.1", "N/A", "N/A")],
            ],
            "Run1": [["DrainI", "GateV"], *rows(ID[1], VG)],
        }
    ),
    "kickstart": "Common Settings,\t\n.Channel,\tDRAIN\n...Function,\tVoltage Sweep\n"
    "...Limit,\t0.05\n\nIndex,"
    + ",".join(f"DRAIN = {vd}VGATE Voltage (V),DRAIN = {vd}VDRAIN Current (A)" for vd in VD)
    + "\n"
    + lines(np.arange(1, 8), VG, ID[0], VG, ID[1])
    + "Min,0,0,0,0\nMax,3,1,3,1\nCV,5%,5%,5%,5%\n",
    "qcodes": '# b\tg\tdmm\n# "Vd (mV)"\t"Gate voltage (V)"\t"Drain current (nA)"\n# 2\t7\n'
    + "\n".join(lines(vd * 1e3, VG, drain(VG, vd) * 1e9, separator="\t") for vd in VD),
    "table stacked": "Vg (V),Vd (mV),Id (uA)\n"
    + "".join(lines(VG, vd * 1e3, drain(VG, vd) * 1e6) for vd in VD),
    "table in blocks": "Chip 7\n"
    + "".join(f"\nVd = {vd * 1e3} mV\nVg,Id\n{lines(VG, drain(VG, vd))}" for vd in VD),
    "table under one header": "Vg Id\n"
    + "".join(f"# Vd = {vd}\n{lines(VG, drain(VG, vd), separator=' ')}" for vd in VD),
    "table with conditions in names": "Vg (V),Id (mA) @ Vd=0.1 V,Id (mA) @ Vd=0.2 V\n"
    + lines(VG, ID[0] * 1e3, ID[1] * 1e3),
    "table of conditions": "Vg,Vd=0.1V,Vd=0.2V\n" + lines(VG, *ID),
    "table with titles over pairs": "Vd = 0.1 V,,,Vd = 0.2 V,\nVg,Id,,Vg,Id\n"
    + lines(VG, ID[0], "", VG, ID[1]),
    "table as a matrix": "Vg\\Vd,0.1,0.2\n" + lines(VG, *ID),
    "table with names in two rows": "Gate,Drain,\nVoltage,Voltage,Current\n"
    + "".join(lines(VG, vd, drain(VG, vd)) for vd in VD),
    "table of two channels": "CH1 Voltage,CH1 Current,CH2 Voltage,CH2 Current\n"
    + "".join(lines(vd, drain(VG, vd), VG, 1e-12 * VG) for vd in VD),
    "workbook": xlsx(
        {"Notes": [["Operator", "A"], ["Wafer", 3]]}
        | {f"Vd={vd}V": [["Vg", "Id"], *rows(VG, drain(VG, vd))] for vd in VD}
    ),
}

LVM = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\n"
    "Samples\t9\t9\t\nY_Unit_Label\tVolts\tAmps\t\nX_Dimension\tTime\tTime\t\nDelta_X\t0,5\t0,5\t\n"
    "***End_of_Header***\t\t\nX_Value\tUntitled\tUntitled 1\tComment\n"
)

# Each holds the one diode curve V, I.
DIODES = {
    "table": "V (V),I (mA)\n" + lines(V, I * 1e3),
    "table with no header": lines(V, I, separator="\t"),
    "table with current first": lines(I, V),
    "table in German": ("Messung 3\nSpannung;Strom\nV;µA\n" + lines(V, I * 1e6, separator=";"))
    .replace(".", ",")
    .encode("cp1252"),
    "table with spaced names": "# Anode Voltage (mV)  Anode Current (A)\n"
    + lines(V * 1e3, I, separator="   "),
    "table with units after blanks": "V (V) I (nA)\n" + lines(V, I * 1e9, separator=" "),
    "table with units alone": "mV,uA\n" + lines(V * 1e3, I * 1e6),
    "table with a multiplier": "U / V;I (10^-6 A)\n" + lines(V, I * 1e6, separator=";"),
    "table with a density": "Area = 0.01 cm2\nV,J (mA/cm²)\n" + lines(V, I * 1e5),
    "table with a repeated header": "V,I\n" + lines(V[:5], I[:5]) + "V,I\n" + lines(V[5:], I[5:]),
    "table with statistics": "name,V,I\n" + lines("D1", V, I) + "\nMean,0.4,1e-5\nEnd of data\n",
    "table with a count": "9\n" + lines(V, I),
    "table with an unnamed index": "V I\n" + lines(np.arange(1, 10), V, I, separator=" "),
    "table under many settings": "".join(f"Setting {k},{k}\n" for k in range(30)) + "V,I\n" + lines(V, I),
    "table along rows": lines(["V", "I"], *np.array(rows(V, I)).tolist()),
    "table with units glued on": "voltageV,currentMA\n" + lines(V, I * 1e3),
    "table with full-width brackets": "電圧（V）,電流（m A）\n" + lines(V, I * 1e3),
    "table with remarks": "V,I\n" + lines(V, I).replace("\n", " # ok\n", 2),
    "table from a 2400": lines(V, I, "+9.910000E+37", V + 100, "21508"),
    "b2900": "VOLT1  ,CURR1  ,STAT1 ,VOLT2  ,CURR2  \n"
    + lines(V, I, "1728", "+9.910000E+37", "+9.910000E+37"),
    "keithley-2450": "Style,Standard\nCount,9\nReading,Unit,Math,Value,Unit,Source Limit,Relative Time\n"
    + lines(I, "Amp DC", "F", V, "Volt DC", "F", V * 2),
    "pymeasure": "#Procedure: <IV>\n#Parameters:\n#\tMaximum Voltage: 0.8 V\n#Data:\n"
    "Current (A),Voltage (V)\n" + lines(I, V),
    "labview": LVM + lines(V * 5, V, I, separator="\t").replace(".", ","),
    "labview with commas and no times": LVM.replace(",", ".").replace("\t", ",") + lines("", V, I),
    "vimeas": lines(V, I, separator=" ") + "1001.0 1001.0\n1002.0 1002.0\n",
    "workbook with numbers as text": xlsx({"Sheet1": [[], ["", "V", "I (mA)"], *rows("", V, I * 1e3)]}),
}
