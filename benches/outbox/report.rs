//! The table of results.

use std::path::Path;

use comfy_table::Table;
use comfy_table::presets::ASCII_MARKDOWN;

use crate::{chart::Chart, unit::Unit};

pub struct Report {
    pub chart: Chart,
    conditions: String,
    table: Table,
}

impl Report {
    pub fn new(conditions: String) -> Self {
        let mut table = Table::new();
        table.load_preset(ASCII_MARKDOWN).set_header(["work", "wa-outbox", "against", "ratio"]);
        Self { chart: Chart::default(), conditions, table }
    }

    /// The ratio is to the first figure of `against`.
    pub fn row(
        &mut self,
        work: impl Into<String>,
        unit: Unit,
        ours: Option<f64>,
        against: impl IntoIterator<Item = (&'static str, f64)>,
    ) {
        let against: Vec<_> = against.into_iter().collect();
        let ratio = ours.zip(against.first()).map(|(ours, (_, theirs))| ours / theirs);
        self.table.add_row([
            work.into(),
            ours.map(|ours| unit.show(ours)).unwrap_or_default(),
            against.iter().map(|(name, value)| format!("{name} {}", unit.show(*value))).collect::<Vec<_>>().join("; "),
            ratio.map(|ratio| format!("{ratio:.2}")).unwrap_or_default(),
        ]);
    }

    /// Prints the table, and writes it and the chart to `dir`.
    pub fn publish(&self, dir: &Path) -> std::io::Result<()> {
        let text = format!("{}\n\n{}\n", self.conditions, self.table);
        println!("\n{text}");
        std::fs::create_dir_all(dir)?;
        for (name, content) in [("results.md", Some(text)), ("drain.svg", self.chart.to_svg())] {
            if let Some(content) = content {
                std::fs::write(dir.join(name), content)?;
                println!("Wrote {}", dir.join(name).display());
            }
        }
        Ok(())
    }
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    percentile(values, 0.5)
}

/// The smallest value that `share` of the values do not exceed.
pub fn percentile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(((values.len() as f64 * share).ceil() as usize).checked_sub(1)?).copied()
}
