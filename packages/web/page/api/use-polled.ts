import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { api, asError, Refused } from './client.ts';

const RETRY_MS = 2000;
const PATIENCE_MS = 8000;

interface Reading<Value> {
  /** The latest answer for this path. It outlasts a failure. */
  readonly value?: Value | undefined;
  readonly error?: Error | undefined;
}

export interface Polled<Value> extends Reading<Value> {
  /** Reads again now, and resolves once the answer is in. */
  refresh(): Promise<void>;
}

/** Reads `path` every `intervalMs` while the tab is visible; with no interval, until it has an answer. */
export function usePolled<Value>(path: string | undefined, intervalMs?: number): Polled<Value> {
  const [reading, setReading] = useState<Reading<Value> & { path?: string }>({});
  const readNow = useRef<() => Promise<void>>(async () => {});

  useEffect(() => {
    if (path === undefined) return;
    let timer: number | undefined;
    let latestRead = 0;
    let value: Value | undefined;

    const read = async (): Promise<void> => {
      clearTimeout(timer);
      const thisRead = ++latestRead;
      const answer: Reading<Value> = await api.get<Value>(path, AbortSignal.timeout(PATIENCE_MS)).then(
        (fresh) => ({ value: fresh }),
        (thrown: unknown) => ({ value, error: asError(thrown) }),
      );
      if (thisRead !== latestRead) return;
      value = answer.value;
      setReading({ ...answer, path });
      const waitMs = answer.error && !(answer.error instanceof Refused) ? RETRY_MS : intervalMs;
      if (waitMs !== undefined) timer = setTimeout(readIfVisible, waitMs);
    };
    const readIfVisible = (): void => {
      if (!document.hidden) void read();
    };

    readNow.current = read;
    document.addEventListener('visibilitychange', readIfVisible);
    void read();
    return () => {
      latestRead++;
      clearTimeout(timer);
      readNow.current = async () => {};
      document.removeEventListener('visibilitychange', readIfVisible);
    };
  }, [path, intervalMs]);

  const refresh = useCallback(() => readNow.current(), []);
  return reading.path === path ? { value: reading.value, error: reading.error, refresh } : { refresh };
}
