//! The choices of an app that the server reads too.

/// Whether a message goes to someone who has opted out of marketing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// An offer or a newsletter, which they do not get.
    Marketing,
    /// A receipt, a reminder or a code, which they do.
    Transactional,
}

impl Purpose {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Marketing => "marketing",
            Self::Transactional => "transactional",
        }
    }
}

/// Which of a session's due messages go first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Priority {
    /// For what a person is waiting for, such as a login code.
    High,
    /// The default.
    #[default]
    Normal,
    /// For campaigns.
    Low,
}

impl Priority {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::Normal => "normal",
            Self::Low => "low",
        }
    }
}
