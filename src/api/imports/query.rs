//! The options of `wa-outbox batch import`, as the parameters of a request.

use crate::{
    api::{ApiError, request::Query},
    input::{list::NumberStyle, zone::wall_time},
    outbox::import::{Fillings, ListOptions, Options, When},
};

pub const OF_THE_MESSAGE: [&str; 10] = [
    "template",
    "language",
    "params",
    "headermedia",
    "headerparam",
    "buttonparams",
    "text",
    "body",
    "priority",
    "purpose",
];
pub const OF_THE_FILE: [&str; 7] =
    ["tocolumn", "country", "international", "sheet", "encoding", "dateformat", "decimalcomma"];
pub const OF_THE_IMPORT: [&str; 13] = [
    "name",
    "keycolumn",
    "hidden",
    "sendat",
    "expiresat",
    "between",
    "zone",
    "zonecolumn",
    "skiprecent",
    "testto",
    "skipinvalid",
    "dryrun",
    "mistakes",
];

pub fn options(query: &Query) -> Result<Options, ApiError> {
    let text = |name| query.text(name).map(str::to_owned);
    let when = |text: &str| match wall_time(text) {
        Some(wall) => Ok(When::Wall(wall)),
        None => text.parse().map(When::At).map_err(|_| "must be RFC 3339 with an offset, or a time in `zone`"),
    };
    let columns = |list: &str| match list.starts_with('[') {
        true => serde_json::from_str(list).map_err(|_| "must be headings with commas between, or a JSON array of them"),
        false => Ok(list.split(',').map(str::to_owned).collect()),
    };
    Ok(Options {
        batch: text("name").unwrap_or_default(),
        template: text("template"),
        language: text("language"),
        fillings: Fillings {
            body: query.read("params", columns)?.unwrap_or_default(),
            header: text("headerparam"),
            header_media: text("headermedia"),
            buttons: query.read("buttonparams", columns)?.unwrap_or_default(),
        },
        body: text("body").map(String::into_bytes),
        text: text("text"),
        key_column: text("keycolumn"),
        list: ListOptions {
            to_column: text("tocolumn"),
            country: text("country"),
            international: query.flag("international")?,
            sheet: text("sheet"),
            encoding: text("encoding"),
            numbers: NumberStyle { date_format: text("dateformat"), decimal_comma: query.flag("decimalcomma")? },
        },
        priority: text("priority"),
        purpose: text("purpose"),
        send_at: query.read("sendat", when)?,
        expires_at: query.read("expiresat", when)?,
        between: text("between"),
        zone: text("zone"),
        zone_column: text("zonecolumn"),
        hidden: query.parsed("hidden")?,
        skip_recent: query.flag("skiprecent")?,
        test_to: text("testto"),
    })
}
