// A kernel goes on sending what a program wrote before it ended. So the host must outlive the program.

import { readSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** FIN_WAIT1, LAST_ACK and CLOSING, as proc_net_tcp numbers them: the peer has yet to acknowledge our end. */
const UNFINISHED_STATES = ['04', '09', '0B'];
const Column = { state: 3, queues: 4 } as const;

const POLL_MS = 20;
/** How long to wait without progress: for data, and for nothing but FINs. */
const PATIENCE_MS = { data: 10_000, goodbye: 1000 };

function readTable(fd: number): string {
  const buffer = Buffer.alloc(16 * 1024);
  let text = '';
  for (;;) {
    const length = readSync(fd, buffer, 0, buffer.length, text.length);
    if (length === 0) return text;
    text += buffer.toString('latin1', 0, length);
  }
}

/** For each closed socket, the bytes not yet acknowledged. Its FIN counts as one. */
function unacknowledged(tables: readonly number[]): number[] {
  return tables
    .flatMap((fd) => readTable(fd).split('\n'))
    .map((line) => line.trim().split(/\s+/))
    .filter((columns) => UNFINISHED_STATES.includes(columns[Column.state] ?? ''))
    .map((columns) => Number.parseInt(columns[Column.queues] ?? '', 16));
}

/** Waits while that makes progress. Returns how many bytes of data the peers had still not acknowledged. */
export async function untilSocketsClose(
  tables: readonly number[],
  isWorthIt: () => boolean,
): Promise<number> {
  let least = Number.POSITIVE_INFINITY;
  let progressAt = 0;
  for (;;) {
    const sockets = unacknowledged(tables);
    const bytes = sockets.reduce((sum, each) => sum + each, 0);
    const data = Math.max(0, bytes - sockets.length);
    if (bytes < least) [least, progressAt] = [bytes, performance.now()];
    const isStuck = performance.now() - progressAt > PATIENCE_MS[data > 0 ? 'data' : 'goodbye'];
    if (sockets.length === 0 || isStuck || !isWorthIt()) return data;
    await sleep(POLL_MS);
  }
}
