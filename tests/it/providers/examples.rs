use serde_json::Value;

use super::{cloud::CLOUD, gateway::GATEWAY};

/// A block goes through `cloud`, unless its first line names the gateway.
#[tokio::test]
async fn the_manuals_example_of_each_type_is_sent() {
    let (cloud, gateway) = tokio::join!(CLOUD.start(), GATEWAY.start());
    let mut types = Vec::new();
    for block in include_str!("../../../docs/messages.md").split("```json").skip(1) {
        let (label, block) = block.split_once('\n').expect("a line");
        let (block, _) = block.split_once("```").expect("the block's end");
        for body in serde_json::Deserializer::from_str(block).into_iter::<Value>() {
            let body = body.unwrap_or_else(|error| panic!("{error}: {block}"));
            if label.trim() == "gateway" { &gateway } else { &cloud }.sent(&body).await;
            types.push(body["type"].clone());
        }
    }
    for sample in super::samples::all() {
        assert!(types.contains(&sample.body["type"]), "no example of {}", sample.body["type"]);
    }
}
