//! Real client libraries for the Cloud API, pointed at wa-outbox. `tests/clients/check` installs them.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};

use crate::support::{Answer, Call, Finished, TOKEN, World};

const NOTE: &str = "Thank you for your order";

/// Runs `script`, which does the same with each library.
async fn check_client(program: &str, script: &str) {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        match call.path.contains("/media") {
            true => Answer::json(200, json!({"id": "777"})),
            false if call.json()["status"] == "read" => Answer::json(200, json!({"success": true})),
            false => call.accept(),
        }
    });
    let node = world.start().await;
    let file = world.dir().join("note.txt");
    fs::write(&file, NOTE).unwrap();
    let installed = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("clients");
    assert!(installed.join(script).exists(), "run tests/clients/check first");
    let mut command = Command::new(if program.contains('/') { installed.join(program) } else { program.into() });
    command.arg(installed.join(script)).env("OUTBOX", node.url("")).env("KEY", &node.key).env("FILE", file);
    let printed: Value = Finished::of(command).await.success().parse().unwrap();
    assert_eq!(printed, json!({"sent": ["wamid.1", "wamid.2", "wamid.4"], "read": true, "refusal": 100}));

    let [text, template, upload, document, read]: [Call; 5] = world.provider.calls().try_into().unwrap();
    assert_eq!((text.text(), &text.json()["to"]), ("On its way".into(), &json!("+15550001111")));
    assert_eq!(template.json()["template"]["components"][0]["parameters"][0]["text"], "Ada");
    assert_eq!(upload.header("authorization"), Some(&*format!("Bearer {TOKEN}")));
    let form = format!("{} {}", upload.path, String::from_utf8_lossy(&upload.body));
    assert!(form.contains(NOTE) && form.contains("messaging_product"), "{form}");
    assert_eq!(document.json()["document"]["id"], "777");
    assert_eq!(read.json()["message_id"], "wamid.inbound");
}

#[tokio::test]
#[ignore = "needs pywa"]
async fn pywa_sends_a_text_a_template_a_file_and_a_read_receipt() {
    check_client("venv/bin/python", "send.py").await;
}

#[tokio::test]
#[ignore = "needs Node.js and whatsapp-api-js"]
async fn whatsapp_api_js_sends_a_text_a_template_a_file_and_a_read_receipt() {
    check_client("node", "send.js").await;
}
