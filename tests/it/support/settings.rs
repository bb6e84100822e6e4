//! A configuration held as a tree of values, and written as TOML.

use serde_json::Value;

/// Sets the value at a dotted path, such as `sessions.main.limits`.
pub fn set(settings: &mut Value, path: &str, value: Value) {
    *path.split('.').fold(settings, |table, name| &mut table[name]) = value;
}

/// Leaves out whatever is null.
pub fn to_toml(settings: &Value) -> String {
    entries(settings).join("\n") + "\n"
}

fn entries(table: &Value) -> Vec<String> {
    let present = table.as_object().expect("a table").iter().filter(|(_, value)| !value.is_null());
    present.map(|(name, value)| format!("{} = {}", Value::from(name.as_str()), inline(value))).collect()
}

fn inline(value: &Value) -> String {
    match value {
        Value::Object(_) => format!("{{ {} }}", entries(value).join(", ")),
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        scalar => scalar.to_string(),
    }
}
