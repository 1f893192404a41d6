import { destination, type Logger, levels, pino } from 'pino';

export type Log = Logger;

const STANDARD_ERROR = 2;

/** JSON Lines on standard error, at the level in UNDERPASS_LOG. */
export function createLog(service: string): Log {
  const level = process.env.UNDERPASS_LOG || 'info';
  const known = [...Object.keys(levels.values), 'silent'];
  if (!known.includes(level)) throw new Error(`UNDERPASS_LOG must be one of ${known.join(', ')}`);
  return pino(
    { level, base: { service, pid: process.pid }, formatters: { level: (name) => ({ level: name }) } },
    destination({ fd: STANDARD_ERROR, sync: true }),
  );
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
