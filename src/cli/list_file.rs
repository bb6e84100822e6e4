//! The arguments that name a list of recipients, which `batch import` and `suppress import` share.

use std::{
    fs::File,
    io::{self, Read, stdin},
    path::{Path, PathBuf},
};

use super::{arguments, usage};
use crate::{
    input::list::{MAX_BYTES, Source},
    outbox::import::ListOptions,
};

#[derive(clap::Args)]
pub struct ListFile {
    /// A CSV, TSV, XLSX, XLS, ODS or JSON Lines file, or - for standard input
    file: PathBuf,
    /// The country of numbers without +, such as US
    #[arg(long, help_heading = "The list", conflicts_with = "international")]
    country: Option<String>,
    /// Numbers without + start with their country's code
    #[arg(long, help_heading = "The list")]
    international: bool,
    /// The recipient's column [default: the one headed phone, mobile, whatsapp, recipient or to, or else the only one with phone numbers]
    #[arg(long, help_heading = "The list", value_name = "COLUMN", value_parser = arguments::word)]
    to_column: Option<String>,
    /// The workbook's sheet, if it has several
    #[arg(long, help_heading = "The list")]
    sheet: Option<String>,
    /// A text file's encoding, such as windows-1250 [default: told from its content]
    #[arg(long, help_heading = "The list")]
    encoding: Option<String>,
}

impl ListFile {
    /// A pipe is copied to a file without a name, since the list is read more than once.
    pub fn open(&self) -> anyhow::Result<Box<dyn Source>> {
        let path = &self.file;
        let unreadable = |error| usage(format!("cannot read {}: {error}", path.display()));
        let pipe: Box<dyn Read> = match path.as_os_str() == "-" {
            true => Box::new(stdin()),
            false if path.is_file() => return Ok(Box::new(File::open(path).map_err(unreadable)?)),
            false => Box::new(File::open(path).map_err(unreadable)?),
        };
        let mut copy = tempfile::tempfile().map_err(|error| usage(format!("cannot make a temporary file: {error}")))?;
        io::copy(&mut pipe.take(MAX_BYTES + 1), &mut copy).map_err(unreadable)?;
        Ok(Box::new(copy))
    }

    pub fn is_at(&self, path: &Path) -> bool {
        path.canonicalize().is_ok_and(|path| self.file.canonicalize().is_ok_and(|own| own == path))
    }

    pub fn into_options(self) -> ListOptions {
        let Self { to_column, country, international, sheet, encoding, .. } = self;
        ListOptions { to_column, country, international, sheet, encoding, ..ListOptions::default() }
    }
}
