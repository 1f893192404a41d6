import { destination, type Logger, levels, pino } from 'pino';
import { printable } from './printable.ts';

export type Log = Logger;

const STANDARD_ERROR = 2;
/** Lines that cannot be written are kept for another try, up to this much. */
const MOST_UNWRITTEN_BYTES = 1024 * 1024;

/** JSON Lines on standard error, at the level in UNDERPASS_LOG. */
export function createLog(service: string): Log {
  const level = process.env.UNDERPASS_LOG || 'info';
  const known = [...Object.keys(levels.values), 'silent'];
  if (!known.includes(level)) throw new Error(`UNDERPASS_LOG must be one of ${known.join(', ')}`);
  const output = destination({ fd: STANDARD_ERROR, sync: true, maxLength: MOST_UNWRITTEN_BYTES });
  // Losing the place for the log, as on a full disk, is no reason to lose the service.
  output.on('error', () => {});
  return pino(
    {
      level,
      base: { service, pid: process.pid },
      formatters: { level: (name) => ({ level: name }) },
      hooks: { streamWrite: printable },
    },
    output,
  );
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
