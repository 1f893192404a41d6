import { once } from 'node:events';

const SHUTDOWN_DEADLINE_MS = 8000;
const PARENT_POLL_MS = 250;
/** Some versions of npm quote the command. */
const STARTED_BY_NPX = /^['"]?underpass['"]?$/;

/** npx passes a signal only to the shell between it and us, which dies without passing it on. */
export function whenNpxEnds(stop: () => void): void {
  if (!STARTED_BY_NPX.test(process.env.npm_lifecycle_script ?? '')) return;
  const parent = process.ppid;
  const timer = setInterval(() => {
    if (process.ppid === parent) return;
    clearInterval(timer);
    stop();
  }, PARENT_POLL_MS).unref();
}

/**
 * Aborts at the first SIGINT, SIGTERM or SIGHUP. Later ones change nothing, as one Ctrl-C can arrive from
 * the terminal, npm and a supervisor alike; a deadline ends a shutdown that hangs.
 * Without `hangUp`, SIGHUP is ignored, and so is left to a `Reloader`.
 */
export function stopSignal({ hangUp = true } = {}): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => {
    setTimeout(() => process.exit(), SHUTDOWN_DEADLINE_MS).unref();
    controller.abort();
  };
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, stop);
  process.on('SIGHUP', hangUp ? stop : () => {});
  whenNpxEnds(stop);
  return controller.signal;
}

export async function untilAborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}
