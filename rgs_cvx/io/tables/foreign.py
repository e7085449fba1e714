"""Binary files that we do not read: what each is, and how to get a table out of it."""

import re

from rgs_cvx._util.errors import InputError

EXPORT = "Export the table as CSV"
UNPACK = "Unpack it, or pack the table as .gz or .zip"
# How each begins.
FOREIGN = {
    rb"MATLAB 7\.3": ("a MATLAB 7.3 file", "In MATLAB, save it again with save(..., '-v7')"),
    # As text, one of a single variable is a table.
    rb"# Created by Octave(.*?# name:){2}|Octave-1-": ("an Octave file", "Save it with save -v7"),
    rb"\x89HDF": ("an HDF5 or netCDF file", f"{EXPORT}, or its arrays with numpy.savez"),
    rb"CDF[\x01\x02\x05]": ("a netCDF file", f"{EXPORT}, or its arrays with numpy.savez"),
    rb"\x80[\x02-\x05]": (
        "a pickle, which can run code",
        "Write the table with to_csv or numpy.savez",
    ),
    rb"RD[XAB]\d\n|X\n\0\0": ("an R data file", "In R, write the table with write.csv"),
    rb"\xd0\xcf\x11\xe0": (
        "an old or encrypted Office file, such as .xls",
        "Save it as xlsx or CSV",
    ),
    rb"PK.{28}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", "Save it as xlsx or CSV"),
    rb"SQLite format 3\0": ("an SQLite database", f"{EXPORT}, as with Optuna's trials_dataframe"),
    rb"\xff\xff\0\0\x07\0\0\0": ("a JMP table", EXPORT),
    rb"\$FL[23]@": ("an SPSS file", EXPORT),
    rb"<stata_dta>": ("a Stata file", EXPORT),
    rb"\0{12}\xc2\xea\x81\x60": ("a SAS file", EXPORT),
    rb"FEA1.*FEA1\Z": ("a Feather file of version 1", "Write it again with version 2"),
    rb"%PDF-": ("a PDF document", f"{EXPORT} from the program that made it"),
    rb"BZh\d1AY": ("a bzip2 archive", UNPACK),
    rb"\xfd7zXZ": ("an xz archive", UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", UNPACK),
    rb"Rar!\x1a": ("a RAR archive", UNPACK),
    rb".{257}ustar[\0 ][0 ]": ("a tar archive", UNPACK),
}


def refuse_foreign(data: bytes, source: str) -> None:
    for signature, (kind, cure) in FOREIGN.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"{source} is {kind}, and is not read. {cure}.")
