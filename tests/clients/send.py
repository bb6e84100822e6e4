"""Sends through wa-outbox with pywa: a text, a template, a local file and a read receipt. Prints what came back."""

import json
import os
from pathlib import Path

import httpx
from pywa.client import WhatsApp
from pywa.errors import WhatsAppError
from pywa.types.templates import BodyText, TemplateLanguage

TO = "15550001111"


def main() -> None:
    http = httpx.Client(timeout=30, trust_env=False)
    wa = WhatsApp(phone_id="1000", token=os.environ["KEY"], session=http)
    http.base_url = httpx.URL(f"{os.environ['OUTBOX']}/v25.0")

    name = BodyText.params("Ada")  # type: ignore[arg-type]  # pywa declares it as an instance method
    sent = [
        wa.send_message(to=TO, text="On its way").id,
        wa.send_template(
            to=TO,
            name="shipped",
            language=TemplateLanguage.ENGLISH_US,
            params=[name],
        ).id,
        wa.send_document(to=TO, document=Path(os.environ["FILE"]), filename="note.txt").id,
    ]
    read = bool(wa.mark_message_as_read(message_id="wamid.inbound"))
    refusal = None
    try:
        wa.send_message(to="202-555-0100", text="To nobody")
    except WhatsAppError as error:
        refusal = error.code
    print(json.dumps({"sent": sent, "read": read, "refusal": refusal}))


if __name__ == "__main__":
    main()
