//! How figures are written.

#[derive(Clone, Copy)]
pub enum Unit {
    Rate,
    Bytes,
    Megabytes,
    Milliseconds,
    Seconds,
    Count,
    PercentOfCore,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        match self {
            Self::Rate => format!("{}/s", grouped(value.round() as u32)),
            Self::Bytes => format!("{} bytes", grouped(value.round() as u32)),
            Self::Megabytes => format!("{value:.0} MB"),
            Self::Milliseconds => format!("{value:.2} ms"),
            Self::Seconds => format!("{value:.1} s"),
            Self::Count => format!("{value:.1}"),
            Self::PercentOfCore => format!("{value:.1}% of a core"),
        }
    }
}

/// With commas between the thousands.
pub fn grouped(number: u32) -> String {
    if number < 1000 { number.to_string() } else { format!("{},{:03}", grouped(number / 1000), number % 1000) }
}
