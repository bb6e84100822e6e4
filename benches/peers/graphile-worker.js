import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { backlog, commandLine, sender } from "./job.js";

const { command, connectionString, argument } = commandLine();
// By default it logs a line for each job.
const logger = new Logger(() => (level, message) => {
  if (level === "error") console.error(message);
});

if (command === "fill") {
  const utils = await makeWorkerUtils({ connectionString, logger });
  await utils.migrate();
  for (const messages of backlog(Number(argument))) {
    await utils.addJobs(messages.map((payload) => ({ identifier: "send", payload })));
  }
  await utils.release();
} else {
  const send = sender(argument);
  const batching = { localQueue: { size: 1000 }, completeJobBatchDelay: 10, failJobBatchDelay: 10 };
  const worker = { connectionString, concurrentJobs: 256, ...batching };
  await run({
    logger,
    preset: { worker },
    taskList: {
      send: async (payload) => {
        await send(/** @type {import("./job.js").Message} */ (payload));
      },
    },
  });
}
