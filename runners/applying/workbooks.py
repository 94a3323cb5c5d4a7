"""A workbook with the new column.

The cells are put into the sheet's XML, and every other part is copied. A library that loads and
saves the whole workbook would lose its charts, and the saved values of its formulas.
"""

import copy
import posixpath
import re
import zipfile
from pathlib import Path
from typing import IO, Any

from lxml import etree

from allocgym.runners.applying.choices import Chooser

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{part}:1.0}}" for part in ("table", "office", "text")
)
_ROWS = _TABLE + "number-rows-repeated"
_COLUMNS = _TABLE + "number-columns-repeated"


def ending_of(path: Path, name: str) -> str:
    """The ending of a file of this workbook's kind, which must be one that can be written."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            parts = archive.namelist()
        if "content.xml" in parts:
            return ".ods"
        if "xl/workbook.xml" in parts:
            return ".xlsm" if "xl/vbaProject.bin" in parts or path.suffix == ".xlsm" else ".xlsx"
    raise ValueError(
        f"{name} is in a binary format of Excel's, which can be read but not written: end --out "
        "in .csv, or save the workbook as .xlsx"
    )


def write(chooser: Chooser, sheet: Any, path: Path, target: IO[bytes]) -> None:
    """The new column is the first beyond all that the `sheet` uses."""
    added = {row.number: cell for row, cell in chooser.in_file(sheet) if cell}
    place = sheet.offset + len(sheet.names)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(target, "w") as archive:
        is_open = "content.xml" in source.namelist()
        part = "content.xml" if is_open else _excel_part(source, sheet.title)
        root = _parsed(source, part)
        if is_open:
            tables = root.iter(_TABLE + "table")
            _add_open(
                next(t for t in tables if t.get(_TABLE + "name") == sheet.title), place, added
            )
        else:
            _add_excel(root, place, added)
        changed = etree.tostring(root, encoding="UTF-8", xml_declaration=True)
        for member in source.infolist():
            archive.writestr(member, changed if member.filename == part else source.read(member))


def _parsed(archive: zipfile.ZipFile, part: str) -> Any:
    return etree.fromstring(archive.read(part), etree.XMLParser(resolve_entities=False))


def _excel_part(archive: zipfile.ZipFile, title: str) -> str:
    sheets = _parsed(archive, "xl/workbook.xml").iter("{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == title)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = _parsed(archive, "xl/_rels/workbook.xml.rels")
    target = next(each.get("Target") for each in links if each.get("Id") == link)
    return posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")


def _add_excel(root: Any, place: int, added: dict[int, str]) -> None:
    space = f"{{{etree.QName(root).namespace}}}"
    letters = _letters(place)
    number = 0
    for row in root.find(space + "sheetData"):
        number = int(row.get("r", number + 1))
        if number not in added:
            continue
        row.attrib.pop("spans", None)
        cell = etree.Element(space + "c", r=f"{letters}{number}", t="inlineStr")
        etree.SubElement(etree.SubElement(cell, space + "is"), space + "t").text = added[number]
        # Cells from that column on are empty, but may be there for their style.
        later = [own for own in row if _order(own.get("r", "")) >= _order(letters)]
        row.insert(row.index(later[0]) if later else len(row), cell)
        if later and _order(later[0].get("r")) == _order(letters):
            row.remove(later[0])
    for dimension in root.findall(space + "dimension"):
        if end := re.fullmatch(r"(.*:)([A-Z]+)(\d+)", dimension.get("ref", "")):
            dimension.set("ref", end[1] + max(end[2], letters, key=_order) + end[3])


def _letters(place: int) -> str:
    return (_letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _order(reference: str) -> tuple[int, str]:
    letters = reference.rstrip("0123456789")
    return len(letters), letters


def _add_open(table: Any, place: int, added: dict[int, str]) -> None:
    """Equal rows or cells that follow each other are one element, with a count."""
    number = 1
    for row in list(table.iter(_TABLE + "table-row")):
        cell = added.get(number)
        number += int(row.get(_ROWS, 1))
        if cell is None:
            continue
        cursor = 0
        for own in list(row):
            first = cursor
            cursor += int(own.get(_COLUMNS, 1))
            if cursor > place:
                parts = [
                    _times(own, place - first),
                    _open_cell(cell),
                    _times(own, cursor - place - 1),
                ]
                at = row.index(own)
                row[at : at + 1] = [part for part in parts if part is not None]
                break
        else:
            gap = _times(etree.Element(_TABLE + "table-cell"), place - cursor)
            row.extend(part for part in (gap, _open_cell(cell)) if part is not None)


def _times(cell: Any, count: int) -> Any:
    if not count:
        return None
    repeated = copy.deepcopy(cell)
    repeated.set(_COLUMNS, str(count))
    return repeated


def _open_cell(text: str) -> Any:
    cell = etree.Element(_TABLE + "table-cell", {_OFFICE + "value-type": "string"})
    etree.SubElement(cell, _TEXT + "p").text = text
    return cell
