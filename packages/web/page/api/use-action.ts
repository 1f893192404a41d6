// The one way in which the page does what a user asks for.

import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { formatClock } from '../ui/format.ts';
import { asError, Refused, Unreachable } from './client.ts';
import { type Fault, inPlainWords } from './faults.ts';
import { announce } from './notices.ts';
import { refreshAll } from './use-loaded.ts';

export interface Undo {
  /** What was done, as a sentence. */
  readonly done: string;
  restore(): Promise<unknown>;
}

interface RunOptions<Result> {
  /** The control that asked for it. A refusal then shows there, and outlasts the runs of other controls. */
  readonly field?: string;
  /** For a deletion. */
  readonly undo?: Undo | undefined;
  /** Called once the page shows the new state, unless the user has left the view by then. */
  after?(result: Result): void;
}

export interface Action {
  readonly isBusy: boolean;
  /** Why runs were refused. Each stays until it is dismissed, or the same thing is tried again. */
  readonly faults: readonly Fault[];
  /** Resolves when the run has ended, however it ended. */
  run<Result>(work: () => Promise<Result>, options?: RunOptions<Result>): Promise<void>;
  dismiss(isMeant?: (fault: Fault) => boolean): void;
}

export function faultsIn(thrown: unknown): readonly Fault[] {
  if (thrown instanceof Refused) return thrown.faults;
  if (!(thrown instanceof Unreachable)) return [{ message: asError(thrown).message }];
  // In the past tense, because it stays on show after the console has returned.
  return [
    {
      message: `The console was away at ${formatClock(new Date())}, so this may not have been done. Try again.`,
    },
  ];
}

/** A run that is asked for during another is ignored. With `overlap` "queue" it waits for its turn instead. */
export function useAction(overlap: 'ignore' | 'queue' = 'ignore'): Action {
  const [isBusy, setIsBusy] = useState(false);
  const [faults, setFaults] = useState<readonly Fault[]>([]);
  const { current: state } = useRef({ running: 0, last: Promise.resolve(), isShown: true });
  useLayoutEffect(
    () => () => {
      state.isShown = false;
    },
    [state],
  );

  const dismiss = (isMeant = (_fault: Fault): boolean => true): void =>
    setFaults((all) => (all.some(isMeant) ? all.filter((fault) => !isMeant(fault)) : all));

  async function attempt<Result>(
    work: () => Promise<Result>,
    { field, undo, after }: RunOptions<Result>,
  ): Promise<void> {
    try {
      const result = await work();
      if (undo) announce({ text: undo.done, undo: undo.restore });
      await refreshAll();
      if (state.isShown) after?.(result);
    } catch (thrown) {
      const found = faultsIn(thrown).map((fault) => ({ ...fault, field: field ?? fault.field }));
      if (state.isShown) setFaults((all) => [...all, ...found]);
      else
        announce({
          isRefusal: true,
          text: `Your last request was refused. ${found.map(({ message }) => inPlainWords(message)).join(' ')}`,
        });
    } finally {
      setIsBusy(--state.running > 0);
    }
  }

  function run<Result>(work: () => Promise<Result>, options: RunOptions<Result> = {}): Promise<void> {
    if (state.running > 0 && overlap === 'ignore') return state.last;
    state.running++;
    setIsBusy(true);
    dismiss((fault) => options.field === undefined || fault.field === options.field);
    state.last = state.last.then(() => attempt(work, options));
    return state.last;
  }

  return { isBusy, faults, run, dismiss };
}

/**
 * Makes a double click, or a held Enter key, press a button once. The first press often moves something else
 * under the pointer, such as the next row's Delete, so no single action could guard against the second.
 * A button that is meant to be pressed in quick succession says so with `data-repeats`.
 */
export function ignoreRepeatedPresses(): void {
  const ignore = (event: Event, selector: string): void => {
    if (!(event.target instanceof Element && event.target.closest(selector))) return;
    event.preventDefault();
    event.stopPropagation();
  };
  const pressable = 'button:not([data-repeats]), a[download]';
  addEventListener('click', (event) => event.detail > 1 && ignore(event, pressable), true);
  addEventListener(
    'keydown',
    (event) => event.repeat && event.key === 'Enter' && ignore(event, `${pressable}, input`),
    true,
  );
}
