import { useState } from 'preact/hooks';
import { api } from '../api/client.ts';
import { useAction } from '../api/use-action.ts';

/** As in a JSON Merge Patch, null restores the default. */
export type Patch<Target> = { readonly [Key in keyof Target]?: Target[Key] | null };

export interface Patcher<Target> {
  /** How the latest change is doing, in a word or two. */
  readonly progress: string;
  readonly error: Error | undefined;
  /** The changes that are on their way. Shown at once, they let a quick second edit build on the first. */
  readonly pending: Partial<Target>;
  apply(patch: Patch<Target>): void;
}

/** Changes the site or link at `path`. `reread` brings what is shown up to date. */
export function usePatch<Target>(path: string, reread: () => Promise<unknown>): Patcher<Target> {
  const { busy, result, error, run } = useAction<string>();
  const [sent, setSent] = useState<Partial<Target>>({});
  const pending = busy ? sent : {};

  const apply = (patch: Patch<Target>): void => {
    setSent({
      ...pending,
      ...Object.fromEntries(Object.entries(patch).filter(([, value]) => value !== null)),
    });
    run(async () => {
      await api.patch(path, patch);
      await reread();
      return 'In force';
    });
  };
  return { progress: busy ? 'Applying…' : (result ?? 'Changes apply at once'), error, pending, apply };
}
