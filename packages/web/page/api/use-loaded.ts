// The one way in which the page loads data. It keeps trying while the console is away, so every view recovers.

import { useEffect, useState } from 'preact/hooks';
import { api, asError, isPassing } from './client.ts';

const RETRY_MS = 2000;
/** A repeated read that takes longer counts as unanswered. */
const PATIENCE_MS = 8000;
/** How often to check that a stored thing on show has not expired or been deleted. */
export const SUBJECT_INTERVAL_MS = 5000;

export interface Loaded<Value> {
  /** The latest answer. It outlasts an absence of the console, but not a refusal. */
  readonly value?: Value | undefined;
  readonly error?: Error | undefined;
  /** The answer for the previous key, until this key has one. */
  readonly former?: Value | undefined;
}

const repeatedReads = new Set<() => Promise<void>>();

/** Reads again now all that is being polled, and resolves once the answers are in. */
export async function refreshAll(): Promise<void> {
  await Promise.all([...repeatedReads].map((read) => read()));
}

/**
 * Calls `load` whenever `key` changes, unless that is undefined. It calls it again every `intervalMs` while the
 * tab is visible, or with no interval, until there is an answer.
 */
export function useLoaded<Value>(
  key: string | undefined,
  load: () => Promise<Value>,
  intervalMs?: number,
): Loaded<Value> {
  const [loaded, setLoaded] = useState<Loaded<Value> & { key?: string }>({});

  useEffect(() => {
    if (key === undefined) return;
    let timer: ReturnType<typeof setTimeout> | undefined;
    let isDue = false;
    let value: Value | undefined;
    let [started, shown] = [0, 0];

    const read = async (): Promise<void> => {
      clearTimeout(timer);
      isDue = false;
      const number = ++started;
      const answer: Loaded<Value> = await load().then(
        (fresh) => ({ value: fresh }),
        (thrown: unknown) => ({
          value: isPassing(asError(thrown)) ? value : undefined,
          error: asError(thrown),
        }),
      );
      if (number < shown) return;
      shown = number;
      value = answer.value;
      setLoaded({ ...answer, key });
      const waitMs = answer.error && isPassing(answer.error) ? RETRY_MS : intervalMs;
      if (waitMs !== undefined && number === started) timer = setTimeout(fallDue, waitMs);
    };
    const readIfDue = (): void => {
      if (isDue && !document.hidden) void read();
    };
    const fallDue = (): void => {
      isDue = true;
      readIfDue();
    };

    if (intervalMs !== undefined) repeatedReads.add(read);
    document.addEventListener('visibilitychange', readIfDue);
    void read();
    return () => {
      shown = Number.POSITIVE_INFINITY;
      clearTimeout(timer);
      repeatedReads.delete(read);
      document.removeEventListener('visibilitychange', readIfDue);
    };
  }, [key, intervalMs]);

  return loaded.key === key ? loaded : { former: loaded.value };
}

/** `useLoaded` for the answer to a GET. */
export function usePolled<Value>(path: string | undefined, intervalMs?: number): Loaded<Value> {
  const get = (): Promise<Value> =>
    api.get(path ?? '', intervalMs === undefined ? undefined : AbortSignal.timeout(PATIENCE_MS));
  return useLoaded(path, get, intervalMs);
}
