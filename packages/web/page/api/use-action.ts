import { useCallback, useRef, useState } from 'preact/hooks';
import { asError } from './client.ts';

interface Progress<Result> {
  readonly busy: boolean;
  readonly result?: Result | undefined;
  readonly error?: Error | undefined;
}

export interface Action<Result> extends Progress<Result> {
  run(work: () => Promise<Result>): void;
}

/** Follows something that the user asked for. When runs overlap, the last one started is the one shown. */
export function useAction<Result>(): Action<Result> {
  const [progress, setProgress] = useState<Progress<Result>>({ busy: false });
  const latestRun = useRef(0);

  const run = useCallback((work: () => Promise<Result>): void => {
    const thisRun = ++latestRun.current;
    const finish = (outcome: Omit<Progress<Result>, 'busy'>): void => {
      if (thisRun === latestRun.current) setProgress({ busy: false, ...outcome });
    };
    setProgress(({ result }) => ({ busy: true, result }));
    work().then(
      (result) => finish({ result }),
      (thrown: unknown) => finish({ error: asError(thrown) }),
    );
  }, []);

  return { ...progress, run };
}
