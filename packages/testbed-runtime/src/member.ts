import type { Fabric } from '@underpass/fabric';
import type { Shell } from '@underpass/service-kit';
import { messageOf } from '@underpass/service-kit';
import {
  ANNOUNCE_SUBJECT,
  decode,
  encode,
  type Member,
  type Question,
  questionSubject,
  ROLL_CALL_SUBJECT,
  revisionSchema,
} from './messages.ts';
import type { SettingsStore } from './store.ts';

const ANNOUNCE_MS = 1000;

function answer(fabric: Fabric, subject: string, respond: (request: Uint8Array) => unknown): void {
  fabric.nats.subscribe(subject, {
    callback: (error, { data, reply }) => {
      if (error || !reply) return;
      void Promise.resolve(data)
        .then(respond)
        .then(
          (value) => ({ value }),
          (failure) => ({ failure: messageOf(failure) }),
        )
        .then((outcome) => fabric.guard(() => fabric.publish(reply, encode(outcome))));
    },
  });
}

/** Makes this process known to the consoles, and answers their questions. */
export async function joinFleet(
  member: Member,
  shell: Shell,
  fabric: Fabric,
  store: SettingsStore,
): Promise<void> {
  const answers: Record<Question, (request: Uint8Array) => unknown> = {
    status: () => shell.reasonsNotReady(),
    metrics: () => shell.metrics.registry.getMetricsAsJSON(),
    apply: (request) => store.topology.apply(decode(revisionSchema, request)),
  };
  for (const question of ['status', 'metrics', 'apply'] as const) {
    answer(fabric, questionSubject(member.id, question), answers[question]);
  }

  const announcement = encode(member);
  const announce = (): void => {
    if (fabric.connected) fabric.publish(ANNOUNCE_SUBJECT, announcement);
  };
  fabric.subscribe(ROLL_CALL_SUBJECT, announce);
  fabric.onConnectionChange(announce);
  const timer = setInterval(announce, ANNOUNCE_MS);
  shell.onClose(() => clearInterval(timer));

  // In this order, a change is either stored before the store is read or handed to this member after it.
  announce();
  await fabric.flush();
  await store.follow();
}
