//! What can go wrong, as variants that an app can branch on.

use sqlx::postgres::PgDatabaseError;

use crate::message::Rejection;

/// The result of this crate's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A mistake in a message, which the server would refuse in the same words.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
#[non_exhaustive]
pub struct Invalid {
    /// Its path in the message's JSON, such as `to` or `buttons[1].title`.
    pub field: String,
    /// What is wrong with it.
    pub problem: String,
}

impl Invalid {
    pub(super) fn of(Rejection { field, problem, .. }: Rejection) -> Self {
        Self { field, problem }
    }
}

/// Why a call failed. After any but [`Error::Invalid`], PostgreSQL has aborted the transaction.
///
/// A [`sqlx::Error`] converts to it, so `?` also serves for [`enqueue`](crate::enqueue()) and the app's own queries.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It was found before any statement ran.
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// No session has this name.
    #[error("no such session is registered; add it to the configuration, and run `wa-outbox migrate`")]
    UnknownSession(#[source] sqlx::Error),
    /// An argument is past a limit, holds a NUL, or is a body that is no JSON object.
    #[error(transparent)]
    Refused(sqlx::Error),
    /// The database lacks the schema, or the part of it that this call needs.
    #[error("the database lacks this release's schema; run `wa-outbox migrate`")]
    NotMigrated(#[source] sqlx::Error),
    /// The role lacks a grant.
    #[error("the database role lacks a grant on wa_outbox")]
    NotGranted(#[source] sqlx::Error),
    /// Anything else, such as a lost connection.
    #[error(transparent)]
    Database(sqlx::Error),
}

impl Error {
    /// For the error of one of this crate's statements.
    pub(super) fn of_statement(error: sqlx::Error) -> Self {
        let Some(cause) = postgres_error(&error) else { return Self::Database(error) };
        let variant = match cause.code() {
            "23503" if cause.message().starts_with("wa_outbox: unknown session") => Self::UnknownSession,
            "3F000" | "42P01" | "42703" | "42883" => Self::NotMigrated,
            "42501" => Self::NotGranted,
            code if code == "54000" || code.starts_with("22") => Self::Refused,
            _ => Self::Database,
        };
        variant(error)
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        // A table that the app's own query misses is no reason to migrate the outbox.
        let names_the_outbox = |cause: &PgDatabaseError| {
            [Some(cause.message()), cause.r#where()].into_iter().flatten().any(|words| words.contains("wa_outbox"))
        };
        if postgres_error(&error).is_some_and(names_the_outbox) {
            Self::of_statement(error)
        } else {
            Self::Database(error)
        }
    }
}

fn postgres_error(error: &sqlx::Error) -> Option<&PgDatabaseError> {
    error.as_database_error()?.try_downcast_ref()
}
