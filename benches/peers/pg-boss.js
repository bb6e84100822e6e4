import { PgBoss } from "pg-boss";
import { backlog, commandLine, sender } from "./job.js";

const { command, connectionString, argument } = commandLine();
const boss = new PgBoss({ connectionString });
boss.on("error", console.error);
await boss.start();

if (command === "fill") {
  await boss.createQueue("send");
  for (const messages of backlog(Number(argument))) {
    await boss.insert(
      "send",
      messages.map((data) => ({ data })),
    );
  }
  await boss.stop();
} else {
  const send = sender(argument);
  const options = { batchSize: 1000, localConcurrency: 3, burstWhenBatchFull: true, pollingIntervalSeconds: 0.5 };
  /** @param {import("pg-boss").Job<import("./job.js").Message>[]} jobs */
  const sendAll = async (jobs) => {
    await Promise.all(jobs.map((job) => send(job.data)));
  };
  await boss.work("send", options, sendAll);
}
