//! A bar chart of the drains: speed beside memory.

use crate::unit::Unit;

const WIDTH: usize = 950;
const TOP: usize = 44;
const ROW: usize = 30;
const NAMES_END: usize = 320;
/// Each panel's title, unit, left edge and longest bar.
const PANELS: [(&str, Unit, usize, f64); 2] =
    [("Messages a second", Unit::Rate, 330, 300.0), ("Peak memory", Unit::Megabytes, 730, 140.0)];

struct Entry {
    name: String,
    color: &'static str,
    values: [Option<f64>; 2],
}

#[derive(Default)]
pub struct Chart(Vec<Entry>);

impl Chart {
    pub fn add(&mut self, name: &str, rate: Option<f64>, megabytes: Option<f64>) {
        let (name, color) =
            if self.0.is_empty() { (name.to_owned(), "#0f7b5f") } else { (format!("wa-outbox: {name}"), "#6cbfa5") };
        self.0.push(Entry { name, color, values: [rate, megabytes] });
    }

    pub fn add_peer(&mut self, name: &str, rate: Option<f64>, megabytes: Option<f64>) {
        if rate.is_some() {
            self.0.push(Entry { name: name.to_owned(), color: "#9aa3ad", values: [rate, megabytes] });
        }
    }

    pub fn to_svg(&self) -> Option<String> {
        if self.0.is_empty() {
            return None;
        }
        let height = TOP + ROW * self.0.len() + 8;
        let mut parts = vec![
            format!(
                r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2933">"##
            ),
            r#"<title>Draining a backlog: speed and memory</title><rect width="100%" height="100%" fill="white"/>"#
                .into(),
        ];
        let rows = || self.0.iter().zip((TOP..).step_by(ROW));
        for (entry, y) in rows() {
            parts.push(format!(r#"<text x="{NAMES_END}" y="{}" text-anchor="end">{}</text>"#, y + 14, entry.name));
        }
        for (panel, (title, unit, x, longest)) in PANELS.into_iter().enumerate() {
            parts.push(format!(r#"<text x="{x}" y="28" font-size="14" font-weight="bold">{title}</text>"#));
            let largest = self.0.iter().filter_map(|entry| entry.values[panel]).fold(0.0, f64::max);
            for (entry, y) in rows() {
                let Some(value) = entry.values[panel] else { continue };
                let width = (value / largest * longest).ceil() as usize;
                parts.push(format!(
                    r#"<rect x="{x}" y="{y}" width="{width}" height="20" rx="2" fill="{}"/>"#,
                    entry.color
                ));
                parts.push(format!(r#"<text x="{}" y="{}">{}</text>"#, x + width + 6, y + 14, unit.show(value)));
            }
        }
        Some(parts.join("\n") + "\n</svg>\n")
    }
}
