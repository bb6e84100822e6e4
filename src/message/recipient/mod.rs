//! Who a message is for. `wa_outbox.chat_jid` in the migrations must agree with [`Recipient::jid`].

mod phone;

pub use self::phone::has_extension;
pub(super) use self::phone::{DECIMALS, is_float};
use crate::input::text::{all_digits, is_invisible};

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

impl Recipient {
    /// The error says what is wrong, without repeating the number.
    pub fn parse(written: &str) -> Result<Self, &'static str> {
        // The database reads no further.
        if written.chars().nth(400).is_some() {
            return Err(phone::FORMS);
        }
        let written = written.trim_matches(is_invisible);
        if is_business_scoped(written) {
            return Ok(Self::BusinessScoped(written.to_owned()));
        }
        let Some((user, server)) = written.rsplit_once('@') else {
            return phone::digits(written).map(Self::Phone);
        };
        match server.to_ascii_lowercase().as_str() {
            "s.whatsapp.net" | "c.us" => phone::digits(without_device(user)).map(Self::Phone),
            "g.us" => Self::group(user),
            "lid" => match without_device(user) {
                id if id.len() <= 32 && all_digits(id) => Ok(Self::Lid(id.to_owned())),
                _ => Err("must have digits before @lid"),
            },
            _ => Err("must end in @s.whatsapp.net, @c.us, @g.us or @lid, or be an international number"),
        }
    }

    /// For looking up what is stored, which may have a number that is now refused. Its JID names it.
    pub fn parse_stored(written: &str) -> Result<Self, &'static str> {
        let digits = written.strip_suffix("@s.whatsapp.net").filter(|digits| all_digits(digits) && digits.len() <= 15);
        digits.map_or_else(|| Self::parse(written), |digits| Ok(Self::Phone(digits.to_owned())))
    }

    /// Whether this was read from digits alone, which may be a national number that passes for another country's.
    pub(super) fn lacks_plus(&self, written: &str) -> bool {
        matches!(self, Self::Phone(_)) && !written.contains(['+', '＋', '@'])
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

    /// As a body's `to` takes it: `+` and a number's digits, or else the JID.
    pub fn written(&self) -> String {
        if let Self::Phone(digits) = self { format!("+{digits}") } else { self.jid() }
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
            "\u{61c}+١٥٥٥\u{2060}٠٠٠\u{ad}1111\u{fe0f}\u{20e3}",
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
