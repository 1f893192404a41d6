import { type Logger, levels, pino } from 'pino';
import { printable } from './printable.ts';

export type Log = Logger;

/** Lines wait for a slow reader up to this much. Further ones are dropped, and counted. */
const MOST_UNWRITTEN_BYTES = 1024 * 1024;

let droppedLines = 0;

/** The lines that this process could not write, because the log's reader was too slow or its disk was full. */
export const droppedLogLines = (): number => droppedLines;

function countFailure(error?: Error | null): void {
  if (error) droppedLines++;
}

/** It never waits for the reader, because the thread that logs is the one that forwards packets. */
function writeLine(line: string): void {
  const output: NodeJS.WriteStream & { _handle?: { setBlocking?(blocking: boolean): void } } = process.stderr;
  if (output.writableLength > MOST_UNWRITTEN_BYTES) {
    droppedLines++;
    return;
  }
  // Node makes a terminal block, as after Ctrl-S, and any process that shares a pipe can make that block too.
  output._handle?.setBlocking?.(false);
  output.write(printable(line), countFailure);
}

/** JSON Lines on standard error, at the level in UNDERPASS_LOG. */
export function createLog(service: string): Log {
  const level = process.env.UNDERPASS_LOG || 'info';
  const known = [...Object.keys(levels.values), 'silent'];
  if (!known.includes(level)) throw new Error(`UNDERPASS_LOG must be one of ${known.join(', ')}`);
  // Losing the place for the log is no reason to lose the service.
  if (process.stderr.listenerCount('error') === 0) process.stderr.on('error', () => {});
  return pino(
    { level, base: { service, pid: process.pid }, formatters: { level: (name) => ({ level: name }) } },
    { write: writeLine },
  );
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
