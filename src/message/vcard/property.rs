//! The lines of a vCard of version 2.1, 3.0 or 4.0.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use crate::message::Rejection;

pub struct Property {
    /// Upper case, without its group.
    pub name: String,
    /// Upper case, as in `TYPE=CELL;WAID=1555…`.
    pub parameters: String,
    /// As written, but on one line.
    pub value: String,
    /// Version 2.1 escapes nothing but a semicolon.
    is_old: bool,
}

pub fn properties(vcard: &str) -> Vec<Property> {
    let text = vcard.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let (mut lines, mut properties, mut is_old) = (text.trim().split('\n').peekable(), Vec::new(), false);
    while let Some(first) = lines.next() {
        let mut line = first.to_owned();
        let is_quoted = split(first).is_some_and(|(head, _)| head.to_uppercase().contains("QUOTED-PRINTABLE"));
        while let Some(next) = lines.peek() {
            if is_quoted && line.ends_with('=') && !next.trim_end().eq_ignore_ascii_case("END:VCARD") {
                line.pop();
                line += next;
            } else if next.starts_with([' ', '\t']) {
                // Version 2.1 folds a line at a space that it has; later ones add one.
                line += if is_old { next } else { &next[1..] };
            } else {
                break;
            }
            lines.next();
        }
        let Some((head, value)) = split(&line) else { continue };
        let head = head.trim().to_uppercase();
        let (name, parameters) = head.split_once(';').unwrap_or((&head, ""));
        let (name, value) = (name.rsplit('.').next().unwrap_or(name), value.trim());
        match name {
            "BEGIN" => is_old = false,
            "VERSION" => is_old = value == "2.1",
            _ => {}
        }
        properties.push(Property { name: name.into(), parameters: parameters.into(), value: value.into(), is_old });
    }
    properties
}

/// At the first colon that is not inside a parameter's quotes.
fn split(line: &str) -> Option<(&str, &str)> {
    let mut in_quotes = false;
    let outside = line.split_once(|character| {
        in_quotes ^= character == '"';
        character == ':' && !in_quotes
    });
    outside.or_else(|| line.split_once(':'))
}

impl Property {
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let mut pairs = self.parameters.split(';').filter_map(|parameter| parameter.split_once('='));
        pairs.find(|(found, _)| found.trim() == name).map(|(_, value)| value.trim().trim_matches('"'))
    }

    pub fn text(&self) -> Result<String, Rejection> {
        Ok(self.parts()?.join(";"))
    }

    /// The value split at its semicolons, with escapes and encodings undone.
    pub fn parts(&self) -> Result<Vec<String>, Rejection> {
        let (mut parts, mut part, mut characters) = (Vec::new(), String::new(), self.value.chars().peekable());
        while let Some(character) = characters.next() {
            match character {
                ';' => parts.push(std::mem::take(&mut part)),
                '\\' if self.is_old => part.push(characters.next_if_eq(&';').unwrap_or('\\')),
                '\\' => part.extend(characters.next().map(|c| if c.eq_ignore_ascii_case(&'n') { '\n' } else { c })),
                other => part.push(other),
            }
        }
        parts.push(part);
        if !self.parameters.contains("QUOTED-PRINTABLE") {
            return Ok(parts);
        }
        parts.iter().map(|part| self.unquote(part)).collect()
    }

    fn unquote(&self, part: &str) -> Result<String, Rejection> {
        let (mut bytes, mut rest) = (Vec::new(), part.trim_end_matches('=').as_bytes());
        while let Some((byte, after)) = rest.split_first() {
            let escaped = after.get(..2).filter(|_| *byte == b'=').and_then(|digits| hex::decode(digits).ok());
            rest = &after[if escaped.is_some() { 2 } else { 0 }..];
            bytes.extend(escaped.unwrap_or_else(|| vec![*byte]));
        }
        let decode = |encoding: &'static Encoding| encoding.decode_without_bom_handling_and_without_replacement(&bytes);
        let text = match self.parameter("CHARSET") {
            Some(label) => Encoding::for_label(label.as_bytes()).and_then(decode),
            None => decode(UTF_8).or_else(|| decode(WINDOWS_1252)),
        };
        let problem =
            || Rejection::invalid("contact.vcard", format_args!("has a {} that does not fit its CHARSET", self.name));
        Ok(text.filter(|text| !text.contains('\0')).ok_or_else(problem)?.replace("\r\n", "\n"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(version: &str, line: &str) -> Vec<String> {
        let card = properties(&format!("BEGIN:VCARD\r\nVERSION:{version}\r\n{line}\r\nTEL:1\r\nEND:VCARD\r\n"));
        assert_eq!(
            card.iter().map(|property| &*property.name).collect::<Vec<_>>(),
            ["BEGIN", "VERSION", "N", "TEL", "END"]
        );
        card[2].parts().unwrap()
    }

    /// `text` with `joint` after every `width` characters.
    fn fold(text: &str, width: usize, joint: &str) -> String {
        let characters: Vec<_> = text.chars().collect();
        characters.chunks(width).map(String::from_iter).collect::<Vec<_>>().join(joint)
    }

    #[test]
    fn old_cards_have_their_own_encodings_and_escapes() {
        assert_eq!(read("2.1", "N;CHARSET=ISO-8859-1;QUOTED-PRINTABLE:M=FCller;J=f6rg"), ["Müller", "Jörg"]);
        assert_eq!(read("2.1", "N;ENCODING=QUOTED-PRINTABLE:J=F6rg=0D=0A1 = 1"), ["Jörg\n1 = 1"]);
        assert_eq!(read("2.1", "n;charset=Shift_JIS;encoding=quoted-printable:=8E=52=93=63"), ["山田"]);
        assert_eq!(read("2.1", "N:a\\name\\;b\r\n c"), ["a\\name;b c"]);
        assert_eq!(read("4.0", "N;SORT-AS=\"a:b\":King"), ["King"]);
        assert!(properties("N;CHARSET=UTF-8;QUOTED-PRINTABLE:J=F6rg")[0].parts().is_err());
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn quoted_printable_reads_back_wherever_its_lines_break(
            parts in prop::collection::vec(r"[\PC;=\\ \n]{0,12}", 1..5), width in 1..30_usize,
        ) {
            let quote = |part: &String| part.bytes().map(|byte| format!("={byte:02X}")).collect::<String>();
            let value = fold(&parts.iter().map(quote).collect::<Vec<_>>().join(";"), width, "=\r\n");
            prop_assert_eq!(read("2.1", &format!("N;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:{value}")), parts);
        }

        #[test]
        fn escaped_text_reads_back_wherever_its_lines_fold(
            parts in prop::collection::vec(r"x[\PC;,:\\ \n]{0,12}x", 1..5), width in 1..30_usize,
        ) {
            let escape = |part: &String| part.replace('\\', r"\\").replace(';', r"\;").replace('\n', r"\n");
            let line = format!("N:{}", parts.iter().map(escape).collect::<Vec<_>>().join(";"));
            prop_assert_eq!(read("3.0", &fold(&line, width, "\r\n ")), parts);
        }

        #[test]
        fn any_text_is_read_or_refused(text in r#"(VERSION:2\.1\n|N;QUOTED-PRINTABLE:|=[0-9A-F]|[;:="\\ \r\n]|\PC){0,40}"#) {
            for property in properties(&text) {
                prop_assert!(property.parts().is_ok_and(|parts| !parts.is_empty()) || property.value.contains('='));
            }
        }
    }
}
