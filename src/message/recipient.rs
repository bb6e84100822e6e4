//! Who a message is for. `wa_outbox.chat_jid` in the migrations must agree with [`Recipient::jid`].

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Recipient {
    /// The digits of an international number, without `+`.
    Phone(String),
    Group(String),
    /// WhatsApp's linked id, which hides a number.
    Lid(String),
    /// The Cloud API's business-scoped user id, such as `US.1349…`.
    BusinessScoped(String),
}

const FORMS: &str = "must be an international number such as +15550001111, or a JID";

impl Recipient {
    /// The error says what is wrong, without repeating the number.
    pub fn parse(written: &str) -> Result<Self, &'static str> {
        let written = written.trim_matches(is_invisible);
        if is_business_scoped(written) {
            return Ok(Self::BusinessScoped(written.to_owned()));
        }
        let Some((user, server)) = written.rsplit_once('@') else {
            return phone(written);
        };
        match server.to_ascii_lowercase().as_str() {
            "s.whatsapp.net" | "c.us" => phone(without_device(user)),
            "g.us" => Self::group(user),
            "lid" => match without_device(user) {
                id if id.len() <= 32 && all_digits(id) => Ok(Self::Lid(id.to_owned())),
                _ => Err("must have digits before @lid"),
            },
            _ => Err("must end in @s.whatsapp.net, @c.us, @g.us or @lid, or be an international number"),
        }
    }

    pub fn group(id: &str) -> Result<Self, &'static str> {
        let sound = (1..=180).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'@');
        if sound { Ok(Self::Group(id.to_owned())) } else { Err("is not a group id") }
    }

    pub fn jid(&self) -> String {
        match self {
            Self::Phone(digits) => format!("{digits}@s.whatsapp.net"),
            Self::Group(id) => format!("{id}@g.us"),
            Self::Lid(id) => format!("{id}@lid"),
            Self::BusinessScoped(id) => id.clone(),
        }
    }

    /// For "this session's provider cannot carry …".
    pub fn describe(&self) -> &'static str {
        match self {
            Self::Phone(_) => "a message to a phone number",
            Self::Group(_) => "a message to a group",
            Self::Lid(_) => "a message to an @lid address",
            Self::BusinessScoped(_) => "a message to a business-scoped user id",
        }
    }
}

fn phone(written: &str) -> Result<Recipient, &'static str> {
    let written = match written.split_once(':') {
        Some((scheme, number)) if ["tel", "whatsapp"].iter().any(|known| scheme.eq_ignore_ascii_case(known)) => number,
        _ => written,
    };
    let (mut digits, mut plus) = (String::new(), false);
    for character in written.chars() {
        match character {
            '0'..='9' if digits.len() == 15 => return Err("has more than 15 digits, so it is no phone number"),
            '0'..='9' => digits.push(character),
            '+' | '＋' if !plus && digits.is_empty() => plus = true,
            '-' | '.' | '/' | '(' | ')' | '\u{2010}'..='\u{2015}' | '\u{2212}' => {}
            _ if is_invisible(character) => {}
            _ => return Err(FORMS),
        }
    }
    // These would reach a stranger, or nobody, if their digits were sent as they stand.
    if digits.starts_with('0') {
        Err("starts with 0, so it is not an international number; start with + and the country code")
    } else if written.contains("(0)") {
        Err("holds the national prefix (0), which an international number leaves out")
    } else if !plus && digits.len() == 10 && written.starts_with('(') && written.find(')') == Some(4) {
        Err("is written as a national number; start with + and the country code")
    } else if digits.len() < 7 {
        Err(FORMS)
    } else {
        Ok(Recipient::Phone(digits))
    }
}

/// Spaces, and the direction marks that come along when a number is copied from a phone.
fn is_invisible(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

fn all_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn without_device(user: &str) -> &str {
    user.split_once(':').filter(|(id, device)| all_digits(id) && all_digits(device)).map_or(user, |(id, _)| id)
}

fn is_business_scoped(written: &str) -> bool {
    written.split_once('.').is_some_and(|(country, id)| {
        let id = id.strip_prefix("ENT.").unwrap_or(id);
        country.len() == 2
            && country.bytes().all(|byte| byte.is_ascii_uppercase())
            && (1..=128).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn numbers_are_read_as_people_write_them() {
        for written in [
            "+15550001111",
            "15550001111",
            " +1 (555) 000-1111\r\n",
            "\u{202a}+1\u{a0}555\u{2011}000.1111\u{202c}",
            "whatsapp:+15550001111",
            "15550001111@S.WhatsApp.net",
            "15550001111:12@s.whatsapp.net",
            "15550001111@c.us",
        ] {
            assert_eq!(Recipient::parse(written), Ok(Recipient::Phone("15550001111".into())), "{written}");
        }
    }

    #[test]
    fn other_addresses_keep_their_kind() {
        assert_eq!(Recipient::parse("1203-63@g.us"), Ok(Recipient::Group("1203-63".into())));
        assert_eq!(Recipient::parse("987:3@lid"), Ok(Recipient::Lid("987".into())));
        assert_eq!(Recipient::parse("US.ENT.11a"), Ok(Recipient::BusinessScoped("US.ENT.11a".into())));
    }

    #[test]
    fn what_cannot_be_international_is_refused() {
        for written in ["", "nobody", "0171 2345678", "0049171234567", "+49 (0) 171 234567", "(555) 000-1111"] {
            assert!(Recipient::parse(written).is_err(), "{written}");
        }
        for written in ["+1555+0001111", "12345", "1234567890123456", "a@example.com", "@g.us", "1.5550001111E10"] {
            assert!(Recipient::parse(written).is_err(), "{written}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn digits_are_never_changed(written in r"\+?[1-9]([ .()-]?[0-9]){6,14}") {
            if let Ok(recipient) = Recipient::parse(&written) {
                prop_assert_eq!(recipient, Recipient::Phone(written.replace(|c: char| !c.is_ascii_digit(), "")));
            }
        }

        #[test]
        fn a_jid_reads_back_as_the_same_recipient(written in r"(\PC{0,4}|US\.|\+)[0-9:]{0,16}(@g\.us|@lid|@c\.us)?") {
            if let Ok(recipient) = Recipient::parse(&written) {
                prop_assert_eq!(Recipient::parse(&recipient.jid()), Ok(recipient));
            }
        }
    }
}
