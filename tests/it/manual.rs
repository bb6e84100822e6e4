//! The examples of the README and the manual work, and their links lead somewhere.

use std::{fs, path::Path, process::Command};

use serde_json::json;

use crate::support::{Finished, World};

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```").skip(1).step_by(2).filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

#[tokio::test]
async fn the_sql_and_curl_examples_send_one_message_a_key_however_often_they_run() {
    let mut world = World::new().await;
    let node = world.start().await;
    let (readme, sql_page) = (include_str!("../../README.md"), include_str!("../../docs/sql.md"));
    for _ in 0..2 {
        for sql in blocks(readme, "sql").chain(blocks(sql_page, "sql")).filter(|sql| !sql.contains("my_app")) {
            world.sql(sql).await;
        }
        let curl = blocks(readme, "sh").find(|block| block.starts_with("curl")).unwrap();
        let mut shell = Command::new("sh");
        shell
            .arg("-c")
            .arg(curl.replace("http://127.0.0.1:8080", &node.url("")))
            .env("KEY", &node.key)
            .env("no_proxy", "*");
        assert!(Finished::of(shell).await.success().contains(r#""status":"sent""#));
    }
    assert_eq!(world.settled().await, json!({"sent": 2}));
}

#[test]
fn every_link_between_pages_has_its_file_and_heading() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let docs = ["docs", "docs/guides"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(root.join(folder)).unwrap())
        .map(|entry| entry.unwrap().path());
    for page in docs.filter(|path| path.extension().is_some_and(|end| end == "md")).chain([root.join("README.md")]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{}: {link}", page.display());
            let slug = |heading: &str| {
                let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
                words.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
            };
            let has_anchor = || {
                fs::read_to_string(&target).unwrap().lines().any(|line| line.starts_with('#') && slug(line) == anchor)
            };
            assert!(anchor.is_empty() || has_anchor(), "{}: {link}", page.display());
        }
    }
}
