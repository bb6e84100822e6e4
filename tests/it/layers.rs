//! Each part of `src/` keeps to its place. Unit tests are exempt.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::support::repository;

/// Each may use only those before it.
const ORDER: &str = "enqueue input message client provider view config telemetry rules db store session engine chores outbox console api service embedded dev cli";
const FRONTS: [&str; 4] = ["console", "api", "dev", "cli"];
/// `rules/` may derive sqlx's traits for its plain data.
const IO: &str = "tokio reqwest axum async sqlx::query sqlx::Pg std::fs std::net std::env std::thread ::now( .elapsed( rand::rng rand::random";

struct Source {
    path: PathBuf,
    /// The modules from the crate's root to this one.
    module: Vec<String>,
    /// Without comments and unit tests.
    code: String,
}

fn sources(folder: &Path, module: Vec<String>) -> Vec<Source> {
    let inner = folder.join(module.last().unwrap());
    let path = Some(inner.join("mod.rs")).filter(|path| path.exists()).unwrap_or(inner.with_extension("rs"));
    let text = fs::read_to_string(&path).unwrap();
    let (mut code, mut found, mut is_for_tests) = (String::new(), Vec::new(), false);
    for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
        if is_for_tests || line == "#[cfg(test)]" {
            // The item ends with a semicolon or a brace in the outermost indentation.
            is_for_tests = line.starts_with(' ') || !line.ends_with([';', '}']);
            continue;
        }
        if let [.., "mod", name] = line.split(' ').collect::<Vec<_>>()[..]
            && let Some(name) = name.strip_suffix(';')
        {
            found.extend(sources(&inner, [&module[..], &[name.to_owned()]].concat()));
        }
        code.extend([line, "\n"]);
    }
    found.push(Source { path, module, code });
    found
}

fn part(name: &str) -> Vec<Source> {
    sources(&repository().join("src"), vec![name.to_owned()])
}

/// The first name of a path, or of each path in a group such as `{a::{b, c}, d}`.
fn first_names(path: &str) -> Vec<&str> {
    let name = |at: usize| path[at..].trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap();
    let (mut names, mut depth) = (vec![name(0)], 0);
    for (at, c) in path.char_indices() {
        depth += i32::from(c == '{') - i32::from(c == '}');
        match (depth, c) {
            (0, _) => break,
            (1, '{' | ',') => names.push(name(at + 1)),
            _ => {}
        }
    }
    names
}

impl Source {
    fn uses(&self, part: &str) -> bool {
        let roots = ["crate::".to_owned(), "super::".repeat(self.module.len())];
        roots.iter().flat_map(|root| self.code.split(root).skip(1)).any(|path| first_names(path).contains(&part))
    }
}

#[track_caller]
fn assert_none(breaches: impl Iterator<Item = String>) {
    let breaches: Vec<_> = breaches.collect();
    assert!(breaches.is_empty(), "\n{}", breaches.join("\n"));
}

fn users_of(name: &str, others: &[&str]) -> Vec<String> {
    let uses = |source: Source| -> Vec<_> {
        let used = others.iter().filter(|other| source.uses(other));
        used.map(|other| format!("{} uses {other}", source.path.display())).collect()
    };
    part(name).into_iter().flat_map(uses).collect()
}

#[test]
fn each_part_uses_only_those_before_it() {
    let order: Vec<_> = ORDER.split(' ').collect();
    let declared = fs::read_to_string(repository().join("src/lib.rs")).unwrap();
    let declared =
        declared.lines().filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
    assert_none(declared.filter(|name| !order.contains(name)).map(|name| format!("{name} has no place in the order")));
    assert_none(order.iter().enumerate().flat_map(|(place, name)| users_of(name, &order[place + 1..])));
}

#[test]
fn the_fronts_reach_the_database_only_through_the_outbox() {
    assert_none(FRONTS.iter().flat_map(|name| users_of(name, &["store", "db"])));
}

#[test]
fn the_rules_name_no_input_output_clock_or_dice() {
    assert_none(part("rules").iter().flat_map(|source| {
        let named = IO.split(' ').filter(|word| source.code.contains(word));
        named.map(|word| format!("{} names {word}", source.path.display()))
    }));
}

#[test]
fn a_use_is_found_however_it_is_written() {
    assert!(!users_of("engine", &["rules"]).is_empty());
    for (code, uses) in [
        ("use crate::store::Store;", true),
        ("use crate::{\n    config::{A, B},\n    store,\n};", true),
        ("let x = super::super::store::f();", true),
        ("use crate::{outbox::{a, store}, stores}; use super::store;", false),
    ] {
        let source = Source { path: PathBuf::new(), module: vec!["api".into(), "send".into()], code: code.into() };
        assert_eq!(source.uses("store"), uses, "{code}");
    }
}
