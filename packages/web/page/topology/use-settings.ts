import { useState } from 'preact/hooks';
import { api } from '../api/client.ts';
import { type Action, useAction } from '../api/use-action.ts';

/** The path to one setting, such as ["nic", "tx"]. */
export type Keys = readonly string[];

/** How to undo a change that deletes something. */
export interface Restorer<Target> {
  readonly done: string;
  /** The value that puts it back. It is given the settings as they are by then, so that later changes stay. */
  valueIn(current: Target): unknown;
}

interface Change {
  readonly keys: Keys;
  readonly value: unknown;
}

export interface Settings<Target> {
  /** With the changes that are still on their way, so that a quick second edit builds on the first. */
  readonly value: Target;
  readonly action: Action;
  readonly hasChanged: boolean;
  /** Undefined restores the default. */
  set(keys: Keys, value: unknown, restorer?: Restorer<Target>): Promise<void>;
  /** The props that tie a control to one setting. */
  control(...keys: Keys): { readonly name: string; onChange(value: unknown): void };
}

function withValue(target: unknown, [key, ...deeper]: Keys, value: unknown): unknown {
  if (key === undefined) return value;
  const entries = new Map(Object.entries(target ?? {}));
  return Object.fromEntries(entries.set(key, withValue(entries.get(key), deeper, value)));
}

/** Edits the site or link at `path`. Each change is a patch of one setting, and they are sent in order. */
export function useSettings<Target>(path: string, inForce: Target): Settings<Target> {
  const action = useAction('queue');
  const [pending, setPending] = useState<readonly Change[]>([]);
  const [hasChanged, setHasChanged] = useState(false);
  const patch = ({ keys, value }: Change): Promise<unknown> =>
    api.patch(path, withValue({}, keys, value ?? null) as object);

  const set: Settings<Target>['set'] = async (keys, value, restorer) => {
    const change = { keys, value };
    const undo = restorer && {
      done: restorer.done,
      restore: async () => patch({ keys, value: restorer.valueIn(await api.get(path)) }),
    };
    setPending((others) => [...others, change]);
    await action.run(() => patch(change), { field: keys.join('.'), undo, after: () => setHasChanged(true) });
    setPending((all) => all.filter((other) => other !== change));
  };

  return {
    value: pending.reduce<unknown>(
      (target, { keys, value }) => withValue(target, keys, value),
      inForce,
    ) as Target,
    action,
    hasChanged,
    set,
    control: (...keys) => ({ name: keys.join('.'), onChange: (value) => void set(keys, value) }),
  };
}
