use std::io::{Cursor, Write};

use proptest::prelude::*;
use zip::{ZipWriter, write::SimpleFileOptions};

use super::*;

/// Each row's number, recipient and the cell under `Name`.
fn read_with(bytes: &[u8], hints: &Hints) -> Result<Vec<(u32, String, String)>, String> {
    let read = || {
        let mut list = List::open(Box::new(Cursor::new(bytes.to_vec())), hints)?;
        let headings = Headings::find(&mut list, None, &["Name"], |_| true)?;
        let (name, mut rows) = (headings.column("Name")?, Vec::new());
        list.check_size(|row| headings.is_data_row(row).then_some(0))?;
        list.read(|row| {
            let text = |column| row.cell(column).map_or_else(String::new, |cell| cell.text.to_string());
            let name = headings.flaw(&row).map_or_else(|| text(name), str::to_owned);
            rows.extend(headings.is_data_row(&row).then(|| (row.number, text(headings.recipient), name)));
            ControlFlow::Continue(())
        })?;
        Ok(rows)
    };
    read().map_err(|ListError(problem)| problem)
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Vec<(u32, String, String)>, String> {
    read_with(bytes.as_ref(), &Hints::default())
}

fn names(bytes: impl AsRef<[u8]>) -> Vec<String> {
    read(bytes).unwrap().into_iter().map(|row| row.2).collect()
}

/// A workbook with these sheets' rows. A cell's style is its place in `formats`, plus 1.
/// A format is its code, or the number of a built-in one.
fn workbook(sheets: &[&str], formats: &[&str]) -> Vec<u8> {
    workbook_with("", sheets, formats)
}

fn workbook_with(settings: &str, sheets: &[&str], formats: &[&str]) -> Vec<u8> {
    let each = |count: usize, part: &dyn Fn(usize) -> String| (0..count).map(part).collect::<String>();
    let kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let id = |at: usize| formats[at].parse().ok().filter(|_| formats[at].len() <= 2).unwrap_or(200 + at);
    let custom =
        |at: usize| format!(r#"<numFmt numFmtId="{}" formatCode="{}"/>"#, 200 + at, formats[at].replace('"', "&quot;"));
    let styles = each(formats.len(), &|at| format!(r#"<xf numFmtId="{}"/>"#, id(at)));
    let listed = each(sheets.len(), &|at| format!(r#"<sheet name="Sheet{at}" r:id="s{at}"/>"#));
    let linked = each(sheets.len(), &|at| {
        format!(r#"<Relationship Id="s{at}" Type="{kind}/worksheet" Target="worksheets/{at}.xml"/>"#)
    });
    let mut parts = vec![
        (
            "_rels/.rels".to_owned(),
            format!(
                r#"<Relationships><Relationship Type="{kind}/officeDocument" Target="xl/workbook.xml"/></Relationships>"#
            ),
        ),
        (
            "xl/workbook.xml".into(),
            format!(r#"<workbook xmlns:r="{kind}"><sheets>{listed}</sheets>{settings}</workbook>"#),
        ),
        ("xl/_rels/workbook.xml.rels".into(), format!("<Relationships>{linked}</Relationships>")),
        (
            "xl/styles.xml".into(),
            format!(
                "<styleSheet><numFmts>{}</numFmts><cellXfs><xf/>{styles}</cellXfs></styleSheet>",
                each(formats.len(), &custom)
            ),
        ),
    ];
    for (at, rows) in sheets.iter().enumerate() {
        parts
            .push((format!("xl/worksheets/{at}.xml"), format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")));
    }
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content.as_bytes()).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

const HEADINGS: &str = r#"<row><c t="str"><v>Phone</v></c><c t="inlineStr"><is><t>Name</t></is></c></row>"#;

fn shown(format: &str, value: f64, numbers: NumberStyle) -> String {
    let rows = format!(r#"{HEADINGS}<row><c><v>12025550100</v></c><c s="1"><v>{value}</v></c></row>"#);
    read_with(&workbook(&[&rows], &[format]), &Hints { numbers, ..Hints::default() }).unwrap().remove(0).2
}

#[test]
fn one_list_reads_the_same_however_it_is_saved() {
    let plain = "Phone,Name\n+12025550100,Zoë Müller\n+12025550101,\"O'Neil, \"\"Pat\"\"\"\n";
    let semicolons = " PHONE ;name\r\n'+12025550100;Zoë Müller\r\n\"=\"\"+12025550101\"\"\";\"O'Neil, \"\"Pat\"\"\"";
    let wide = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let forms: Vec<Vec<u8>> = vec![
        format!("\u{feff}{plain}").into(),
        plain.replace('\n', "\r").into(),
        format!("sep=;\r\n{semicolons}").into(),
        format!("Phone list, winter;\n;\n\n{semicolons}\r\n;\r\n\x1a").into(),
        encoding_rs::WINDOWS_1252.encode(semicolons).0.into(),
        wide(&format!("\u{feff}{}", semicolons.replace(';', "\t")), u16::to_le_bytes),
        wide(plain, u16::to_be_bytes),
        plain.replace("\n+12025550101", "\nPhone,Name\n\u{202a}+12025550101\u{202c}").into(),
        "Recipient name,Valid to,PhoneNumber,Name\na,2030-01-31,+12025550100,Zoë Müller\nb,,+12025550101,\"O'Neil, \"\"Pat\"\"\"".into(),
        "{\"to\": \"+12025550100\", \"name\": \"Zoë Müller\"}\r\n\n{\"Name\": \"O'Neil, \\\"Pat\\\"\", \"TO\": \"+12025550101\"}".into(),
    ];
    for form in forms {
        let rows = read(&form).unwrap_or_else(|problem| panic!("{problem}: {}", String::from_utf8_lossy(&form)));
        let rows: Vec<_> = rows.iter().map(|(_, to, name)| (to.as_str(), name.as_str())).collect();
        let expected = [("+12025550100", "Zoë Müller"), ("+12025550101", "O'Neil, \"Pat\"")];
        assert_eq!(rows, expected, "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn rows_have_the_numbers_that_a_spreadsheet_shows() {
    let rows = read("sep=,\r\nTitle\r\n\r\nPhone,Name\r\n1111111,\"a\r\n\r\nb\"\r\n\r\n,\r\n2222222,c").unwrap();
    assert_eq!(rows, [(4, "1111111".into(), "a\n\nb".into()), (7, "2222222".into(), "c".into())]);
    let rows = format!(r#"{HEADINGS}<row r="9"><c r="A9"><v>4915112345678</v></c></row>"#);
    assert_eq!(read(workbook(&["", &rows], &[])).unwrap(), [(9, "4915112345678".into(), String::new())]);
}

#[test]
fn a_cell_keeps_what_is_its_own() {
    assert_eq!(
        names("Phone,Name\n1,'t Hooft\n2,'90s\n3,'007\n4,=\"007\"\n5,=1+1"),
        ["'t Hooft", "'90s", "007", "007", "=1+1"]
    );
    assert_eq!(names("{\"to\": 1, \"name\": 19.90}\n{\"to\": 2,"), ["19.90", "is not a JSON object"]);
    assert!(names("Phone,Name\n1,O'Neil, Pat")[0].contains("more cells"));
    assert!(names("Phone,Name,Code,Note\n1,Zoë,X1,\n2,Smith, John,X2,")[1].contains("more cells"));
    assert_eq!(names("Phone,Name\n1,Zoë,\n2,Pat,"), ["Zoë", "Pat"]);
    let russian = "Phone;Name\n1;Иван Петров\n2;Мария Смирнова\n3;Алексей";
    assert_eq!(names(encoding_rs::WINDOWS_1251.encode(russian).0), ["Иван Петров", "Мария Смирнова", "Алексей"]);
}

#[test]
fn dates_and_amounts_are_as_the_sheet_shows_them() {
    for (format, value, expected) in [
        ("0", 0.1 + 0.2, "0.3"),
        ("2", 19.9, "19.90"),
        ("2", 1.005, "1.01"),
        ("9", 0.15, "15%"),
        ("00000", 42.0, "00042"),
        ("\"$\"#,##0.00", 1234.5, "$1,234.50"),
        (r"#,##0.00\ [$€-407]", 1234.5, "1,234.50 €"),
        (r"dd\.mm\.yyyy", 47_514.0, "31.01.2030"),
        ("d mmmm yyyy", 47_514.0, "31 January 2030"),
        ("20", 0.395_833_333_333_333_3, "9:30"),
        ("14", 47_514.0, "2030-01-31"),
        ("44", 1234.5, "$1,234.50"),
        ("31", 47_514.0, "2030-01-31"),
        ("34", 47_514.0, "2030-01-31"),
        ("55", 0.395_833_333_333_333_3, "9:30"),
        ("71", 47_514.0, "31/1/2573"),
        ("81", 47_514.0, "31/1/73"),
        ("60", 19.9, "19.90"),
        ("[$-411]ggge\"年\"m\"月\"d\"日\"", 47_514.0, "2030年1月31日"),
    ] {
        assert_eq!(shown(format, value, NumberStyle::default()), expected, "{format}");
    }
    let german = || NumberStyle { date_format: Some("dd.mm.yyyy".into()), decimal_comma: true };
    assert_eq!([shown("22", 47_514.5, german()), shown("4", 1234.5, german())], ["31.01.2030 12:00", "1.234,50"]);
}

#[test]
fn a_workbooks_text_is_put_together_as_it_is_shown() {
    let runs = "<r><t>A &amp; </t></r><r><t>Zo&#235;_x000D_\n_x1</t></r><rPh><t>reading</t></rPh>";
    let rows = format!(r#"{HEADINGS}<row><c r="B2" t="inlineStr"><is>{runs}</is></c><c r="A2"><v>1</v></c></row>"#);
    assert_eq!(read(workbook(&[&rows], &[])).unwrap(), [(2, "1".into(), "A & Zoë\n_x1".into())]);
    let rows = format!(r#"{HEADINGS}<row><c/><c s="1"><v>46052</v></c></row>"#);
    assert_eq!(names(workbook_with(r#"<workbookPr date1904="1"/>"#, &[&rows], &["14"])), ["2030-01-31"]);
}

#[test]
fn a_formula_without_a_result_is_a_mistake_in_its_row() {
    let by_a_script = r#"<calcPr fullCalcOnLoad="1"/>"#;
    for (settings, cell, expected) in [
        ("", "<c><f>A1</f></c>", Some(false)),
        ("", "<c><f>A1</f><v/></c>", Some(false)),
        ("", r#"<c t="str"><f>A1</f></c>"#, Some(false)),
        (by_a_script, "<c><f>A1</f><v>0</v></c>", Some(false)),
        (by_a_script, "<c><f>A1</f><v>7</v></c>", Some(true)),
        (by_a_script, "<c><v>0</v></c>", Some(true)),
        ("", "<c><f>A1</f><v>0</v></c>", Some(true)),
        ("", r#"<c t="str"><f>A1</f><v/></c>"#, None),
    ] {
        let file = workbook_with(settings, &[&format!("{HEADINGS}<row>{cell}</row>")], &[]);
        let (mut list, mut is_usable) = (List::open(Box::new(Cursor::new(file)), &Hints::default()).unwrap(), None);
        let visit = |row: Row| {
            is_usable = (row.number == 2).then(|| !matches!(row.cells[0].kind, CellKind::Unusable(_)));
            ControlFlow::Continue(())
        };
        list.read(visit).unwrap();
        assert_eq!(is_usable, expected, "{settings} {cell}");
    }
}

#[test]
fn a_short_list_is_read_in_its_countrys_code_page_where_that_fits() {
    for (country, encoding, name) in [
        ("PL", "1250", "Dąbrowski"),
        ("PL", "iso-8859-2", "Bąk Gęś"),
        ("PL", "1251", "Олена Шевченко"),
        ("LT", "1257", "Žemaitė"),
        ("BG", "1251", "Иво"),
        ("BG", "1252", "José"),
        ("EG", "1256", "علي"),
    ] {
        let list = format!("Phone;Name\n1;{name}\n");
        let hints = Hints { country: Some(country), ..Hints::default() };
        assert_eq!(read_with(&encoding_named(encoding).unwrap().encode(&list).0, &hints).unwrap()[0].2, name);
    }
}

#[test]
fn a_heading_that_has_a_recipients_word_by_chance_is_not_taken() {
    let contacts = "Name,Phonetic First Name,Automobile,Phone 1 - Label,Phone 1 - Value\nZoë,,,Home,+12025550100";
    assert_eq!(read(contacts).unwrap(), [(2, "+12025550100".into(), "Zoë".into())]);
    assert_eq!(read("Name,Phonetic First Name,Number\nZoë,Zoh-ee,+12025550100").unwrap()[0].1, "+12025550100");
}

#[test]
fn a_reading_ends_when_it_is_stopped() {
    for file in ["a\nb\nc".into(), workbook(&[&HEADINGS.repeat(3)], &[])] {
        let (hints, mut rows) = (Hints::default(), 0);
        let result = List::open(Box::new(Cursor::new(file)), &hints).unwrap().read(|_| {
            rows += 1;
            hints.limits.stop.cancel();
            ControlFlow::Continue(())
        });
        assert_eq!((result.is_err(), rows), (true, 1));
    }
}

#[test]
fn what_cannot_be_read_for_certain_is_named_with_its_cure() {
    let long_cell = format!(r#"<row><c t="str"><v>{}</v></c></row>"#, "x".repeat(2 << 20));
    let many_runs = format!("<row><c><is>{}</is></c></row>", format!("<r><t>{}</t></r>", "x".repeat(999)).repeat(2000));
    let wide_row = format!("<row>{}</row>", format!(r#"<c t="str"><v>{}</v></c>"#, "x".repeat(999)).repeat(2000));
    let cases: Vec<(Vec<u8>, &str)> = vec![
        ("Phone,Mobile,Name\n1111111,2222222,a".into(), "--to-column"),
        ("Customers to call\nHome,Work,Name\n1111111,2222222,a".into(), "--to-column"),
        ("+12025550100,Zoë".into(), "no headings"),
        ("Phone,Nmae\n1,a".into(), "did you mean `Nmae`"),
        ("Phone,Name,Name\n1,a,b".into(), "several columns"),
        ("Phone,Name\n1,\"Pat\n2,Bob\n".into(), "row 2 has a quote"),
        ("Phone,Name\n1,\"Pat\n2,\"Bob\"\n".into(), "row 2 has a quote"),
        (format!("Phone,Name\n1,\"{}", "x".repeat(2 << 20)).into(), "1 MiB"),
        (b"Phone,Name\n1,Zo\xc3\xab\n2,Zo\xeb\n".into(), "line 3 is not UTF-8"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".into(), "damaged"),
        ("[{\"to\": 1}]".into(), "JSON array"),
        (workbook(&[HEADINGS, HEADINGS], &[]), "--sheet"),
        (workbook(&[HEADINGS], &[])[..300].into(), "damaged"),
        (workbook(&[&long_cell], &[]), "1 MiB"),
        (workbook(&[&many_runs], &[]), "a cell that is larger"),
        (workbook(&[&wide_row], &[]), "row 1 is larger"),
        ("a,".repeat(20_000).into(), "wider than a sheet"),
        (Vec::new(), "empty"),
    ];
    for (file, cause) in cases {
        let result = read(&file);
        assert!(result.as_ref().is_err_and(|problem| problem.contains(cause)), "{cause}: {result:?}");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn whatever_a_csv_writer_writes_is_read_back(
        cells in prop::collection::vec(r#"x[,;|\t"\né ]{0,6}x"#, 1..8),
        separator in prop::sample::select(&b",;\t"[..]),
    ) {
        let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::new());
        writer.write_record(["Phone", "Name"]).unwrap();
        cells.iter().for_each(|cell| writer.write_record(["+12025550100", cell]).unwrap());
        prop_assert_eq!(names(writer.into_inner().unwrap()), cells);
    }

    #[test]
    fn no_text_makes_it_panic(text in r#"(Phone|Name|sep=|\{"|[",;\t\r\n'=}é1\x00]){0,30}"#, tail: Vec<u8>) {
        let _ = (read(&text), read([text.as_bytes(), &tail].concat()));
    }

    #[test]
    fn no_format_or_damage_makes_it_panic(
        format in r#"([0#?.,%E+;/@*_ ymdhsé"\\\[\]$-]|AM/PM){0,12}"#,
        value in prop_oneof![-1e6..1e6, any::<f64>()],
        damage: (prop::sample::Index, u8),
    ) {
        let mut file = workbook(&[&format!(r#"{HEADINGS}<row><c s="1"><v>{value}</v></c></row>"#)], &[&format]);
        let _ = read(&file);
        *damage.0.get_mut(&mut file) = damage.1;
        let _ = read(&file);
    }
}
