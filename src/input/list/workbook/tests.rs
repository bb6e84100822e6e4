use std::io::{Cursor, Write};

use proptest::prelude::*;
use zip::{ZipWriter, write::SimpleFileOptions};

use super::*;
use crate::input::list::List;

const SAVED_XLS: &[u8] = include_bytes!("../../../../tests/lists/libreoffice.xls");

/// Each row as its number and its cells. A hidden row is marked with `-`, and an unusable cell with `!`.
fn read_with(file: Vec<u8>, hints: &Hints) -> Result<Vec<String>, String> {
    let mut rows = Vec::new();
    let visit = |row: crate::input::list::Row| {
        let cells = row.cells.iter().map(|cell| {
            let mark = if matches!(cell.kind, CellKind::Unusable(_)) { "!" } else { "" };
            format!("|{}:{mark}{}", cell.column, cell.text)
        });
        rows.push(format!("{}{}{}", if row.is_hidden { "-" } else { "" }, row.number, cells.collect::<String>()));
        ControlFlow::Continue(())
    };
    List::open(Box::new(Cursor::new(file)), hints).and_then(|mut list| list.read(visit)).map_err(|error| error.0)?;
    Ok(rows)
}

fn read(file: Vec<u8>) -> Result<Vec<String>, String> {
    read_with(file, &Hints::default())
}

fn ods(rows: &str) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("content.xml", SimpleFileOptions::default()).unwrap();
    write!(archive, r#"<content><spreadsheet><table name="A">{rows}</table></spreadsheet></content>"#).unwrap();
    archive.finish().unwrap().into_inner()
}

fn record(kind: u16, data: &[u8]) -> Vec<u8> {
    [&kind.to_le_bytes()[..], &(data.len() as u16).to_le_bytes(), data].concat()
}

fn compound(name: &str, stream: &[u8]) -> Vec<u8> {
    let mut file = cfb::CompoundFile::create(Cursor::new(Vec::new())).unwrap();
    file.create_stream(name).unwrap().write_all(stream).unwrap();
    file.into_inner().into_inner()
}

/// The stream of a workbook with these records of its own, and one sheet with those.
fn stream(own: &[Vec<u8>], sheet: &[Vec<u8>]) -> Vec<u8> {
    let (begin, end, own) = (record(0x809, &[0, 6, 0, 0]), record(0xa, &[]), own.concat());
    let listed = |place: usize| record(0x85, &[&(place as u32).to_le_bytes()[..], b"\0\0\x01\0A"].concat());
    let place = begin.len() + listed(0).len() + own.len() + end.len();
    [&begin[..], &listed(place), &own, &end, &begin, &sheet.concat(), &end].concat()
}

fn cell(kind: u16, row: u8, column: u8, value: &[u8]) -> Vec<u8> {
    record(kind, &[&[row, 0, column, 0, 0, 0][..], value].concat())
}

#[test]
fn an_ods_cell_is_put_together_as_it_is_shown() {
    let cells = r##"<table-cell number-columns-repeated="2"/>
        <table-cell><annotation><p>Note</p></annotation><p>a<s c="2"/><span>b</span> &amp; _x0041_</p><p>c<line-break/>d</p></table-cell>
        <covered-table-cell/>
        <table-cell value-type="float" value="4915112345678"><p>4.91511E+12</p></table-cell>
        <table-cell value-type="date" date-value="2030-01-31"/>
        <table-cell value-type="boolean" boolean-value="true"><p>WAHR</p></table-cell>
        <table-cell o:value-type="string" c:value-type="error"><p>Err:502</p></table-cell>
        <table-cell formula="=A1"/><table-cell formula="=A1"><p/></table-cell>"##;
    let shown = "1|2:a  b & _x0041_\nc\nd|4:4915112345678|5:2030-01-31|6:TRUE|7:!Err:502|8:!=A1";
    assert_eq!(read(ods(&format!("<table-row>{cells}</table-row>"))).unwrap(), [shown]);

    let amount = |text| format!(r#"<table-cell value-type="currency" value="1234.5"><p>{text}</p></table-cell>"#);
    let file = ods(&format!("<table-row>{}{}</table-row>", amount("1,234.50 €"), amount("1.234,50 €")));
    let hints = Hints { numbers: NumberStyle { decimal_comma: true, date_format: None }, ..Hints::default() };
    assert_eq!(read_with(file, &hints).unwrap(), ["1|0:1.234,50 €|1:1.234,50 €"]);
}

#[test]
fn an_ods_repeats_rows_and_cells_only_within_the_limits() {
    let row = |attributes: &str, cell: &str, text: &str| {
        format!("<table-row {attributes}><table-cell {cell}><p>{text}</p></table-cell></table-row>")
    };
    let (rows, columns) = (r#"number-rows-repeated="1000000""#, r#"number-columns-repeated="100""#);
    let sheet = [
        row(rows, r#"number-columns-repeated="16384""#, ""),
        row(r#"number-rows-repeated="2" visibility="filter""#, r#"number-columns-repeated="2""#, "a"),
        format!(r#"<table-row-group display="false">{}</table-row-group>"#, row("", "", "b")),
        row("", "", "c"),
    ];
    assert_eq!(
        read(ods(&sheet.concat())).unwrap(),
        ["-1000001|0:a|1:a", "-1000002|0:a|1:a", "-1000003|0:b", "1000004|0:c"]
    );
    for (sheet, cause) in [
        (row(rows, columns, "a"), "200 MB"),
        (row(r#"number-rows-repeated="99999999999999""#, "", "a"), "200 MB"),
        (row("", r#"number-columns-repeated="4000000000""#, "a"), "wider than a sheet"),
        (row("", "", r#"a<s c="4000000000"/>b"#), "1 MiB"),
    ] {
        assert!(read(ods(&sheet)).is_err_and(|problem| problem.contains(cause)), "{sheet}");
    }
}

#[test]
fn an_xls_is_read_by_row_whatever_the_order_of_its_records() {
    // The first text goes on in wide characters, and its fonts follow it.
    let texts =
        [record(0xfc, b"\x02\0\0\0\x02\0\0\0\x03\0\x08\x01\0Z\xeb"), record(0x3c, b"\x01\x16\x04\0\0\0\0\x01\0\0b")];
    let short_numbers = [&((1990 << 2) | 3_u32).to_le_bytes()[..], &[0, 0], &0x3ff8_0000_u32.to_le_bytes(), &[2, 0]];
    let sheet = [
        cell(0xfd, 2, 1, &[1, 0, 0, 0]),
        cell(0xfd, 0, 0, &[0, 0, 0, 0]),
        cell(0xbd, 0, 1, &short_numbers.concat()),
        cell(0x6, 2, 0, &[0, 0, 0, 0, 0, 0, 0xff, 0xff]),
        record(0x207, b"\x01\0\0f"),
        cell(0x205, 3, 0, &[0x2a, 1]),
        record(0x208, &[2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x20, 1, 0, 0]),
    ];
    let rows = read(compound("Workbook", &stream(&texts, &sheet))).unwrap();
    assert_eq!(rows, ["1|0:ZëЖ|1:19.9|2:1.5", "-3|0:f|1:b", "4|0:!#N/A"]);
}

#[test]
fn an_xls_that_cannot_be_read_is_named() {
    let whole = stream(&[], &[cell(0x204, 0, 0, b"\x01\0\0a")]);
    for (file, cause) in [
        (compound("Workbook", &stream(&[record(0x2f, &[1, 0])], &[])), "password"),
        (compound("EncryptedPackage", b"x"), "password"),
        (compound("Book", b"x"), "Excel 95"),
        (compound("WordDocument", b"x"), "another program"),
        (compound("Workbook", &whole[..whole.len() - 4]), "damaged"),
    ] {
        assert!(read(file).is_err_and(|problem| problem.contains(cause)), "{cause}");
    }
    let hints = Hints { limits: Limits { memory: 100, ..Limits::default() }, ..Hints::default() };
    assert!(read_with(SAVED_XLS.into(), &hints).unwrap_err().contains("too many texts"));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_damage_to_an_xls_makes_it_panic(damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..20)) {
        let mut file = SAVED_XLS.to_vec();
        damage.iter().for_each(|(place, byte)| *place.get_mut(&mut file) = *byte);
        let _ = read(file);
    }
}
