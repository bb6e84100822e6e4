//! Reading a request's path and query, with errors in the API's shape.

use std::{collections::HashMap, fmt::Display, str::FromStr};

use axum::{
    extract::{FromRequestParts, Path},
    http::{Uri, request::Parts},
};
use serde::de::DeserializeOwned;
use uuid::Uuid;

use super::ApiError;
use crate::input::text;

const MAX_PAGE: u32 = 1000;

pub struct Segments<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Segments<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(path)| Self(path))
            .map_err(|_| ApiError::not_found("route"))
    }
}

pub struct Query(HashMap<String, String>);

impl Query {
    /// A name that is not `known` is refused, since a misspelt filter or mode would be ignored unnoticed.
    /// An empty value is an absent one, and a name alone means `true`.
    pub fn parse(uri: &Uri, known: &[&str]) -> Result<Self, ApiError> {
        let mut values = HashMap::new();
        for pair in uri.query().unwrap_or_default().split('&') {
            let Some((name, value)) = form_urlencoded::parse(pair.as_bytes()).next() else { continue };
            let name = name.trim().to_lowercase();
            let value = if pair.contains('=') { value.into_owned() } else { "true".into() };
            if name == "_" {
                continue;
            } else if !known.contains(&name.as_str()) {
                let suggestion = text::suggestion(&name, known.iter().copied());
                return Err(ApiError::invalid(&name, format_args!("is not a parameter of this route{suggestion}")));
            } else if value.contains('\0') {
                return Err(ApiError::invalid(&name, "holds a NUL character"));
            } else if values.get(&name).is_some_and(|earlier| *earlier != value) {
                return Err(ApiError::invalid(&name, "is given twice, with different values"));
            } else if !value.trim().is_empty() {
                values.insert(name, value);
            }
        }
        Ok(Self(values))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn read<T, E: Display>(
        &self,
        name: &str,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ApiError> {
        self.text(name).map(|text| read(text.trim()).map_err(|problem| ApiError::invalid(name, problem))).transpose()
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.read(name, str::parse)
    }

    /// False if it is absent.
    pub fn flag(&self, name: &str) -> Result<bool, ApiError> {
        Ok(self.read(name, |word| text::parse_bool(word).ok_or("must be true or false"))?.unwrap_or(false))
    }

    pub fn trimmed(&self, name: &str) -> Option<&str> {
        self.text(name).map(str::trim)
    }

    /// Of a list whose items are ordered by their ids.
    pub fn cursor(&self) -> Result<Option<Uuid>, ApiError> {
        self.read("cursor", |text| text.parse().map_err(|_| "must be the `next` of an earlier page"))
    }

    pub fn limit(&self) -> Result<u32, ApiError> {
        let read = |text: &str| {
            let limit = text.parse().ok().filter(|limit| (1..=MAX_PAGE).contains(limit));
            limit.ok_or("must be a whole number from 1 to 1000")
        };
        Ok(self.read("limit", read)?.unwrap_or(100))
    }
}
