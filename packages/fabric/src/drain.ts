// A replica that has given up its lease must go on working until no batch that was routed to it is under way.
// Only the consoles know when that is, so it asks them.

import { setTimeout as sleep } from 'node:timers/promises';
import { NoRespondersError, RequestError } from '@nats-io/transport-node';
import type { Fabric } from './fabric.ts';
import { subjectOf } from './subjects.ts';

const QUESTIONS = subjectOf('replicas', 'drain');
/** How long each round waits for the consoles' answers. */
const ROUND_MS = 100;
const BUSY = 'busy';

/** The console's side. `isBusy` says whether it still awaits a batch of a generation before this one. */
export function answerDrains(fabric: Fabric, isBusy: (generation: number) => boolean): void {
  fabric.nats.subscribe(QUESTIONS, {
    callback: (error, question) => {
      if (!error) fabric.guard(() => question.respond(isBusy(Number(question.string())) ? BUSY : 'idle'));
    },
  });
}

async function isDrained({ nats }: Fabric, generation: number): Promise<boolean> {
  const answers: string[] = [];
  try {
    const replies = await nats.requestMany(QUESTIONS, String(generation), {
      strategy: 'timer',
      maxWait: ROUND_MS,
    });
    for await (const reply of replies) answers.push(reply.string());
  } catch (error) {
    if (isNobodyThere(error)) return true;
    await sleep(ROUND_MS);
  }
  return answers.length > 0 && !answers.includes(BUSY);
}

/** Whether a request failed because the broker knows of no subscriber, which means that the process has ended. */
export function isNobodyThere(error: unknown): boolean {
  return error instanceof NoRespondersError || (error instanceof RequestError && error.isNoResponders());
}

/** Resolves once every batch from before `generation` has its outcome, or at `deadlineMs` of `performance.now()`. */
export async function untilDrained(fabric: Fabric, generation: number, deadlineMs: number): Promise<void> {
  while (fabric.connected && performance.now() < deadlineMs && !(await isDrained(fabric, generation)));
}
