// Messages that must outlast the view that caused them, such as the offer to undo a deletion.

import { Store } from '../ui/store.ts';

const MOST_SHOWN = 3;
const LIFETIME_MS = 30_000;

export interface Notice {
  readonly text: string;
  /** A refusal stays until it is dismissed. Any other notice goes by itself. */
  readonly isRefusal?: boolean;
  readonly href?: string | undefined;
  undo?(): Promise<unknown>;
}

export const notices = new Store<readonly Notice[]>([]);

export function withdraw(notice: Notice): void {
  notices.set(notices.value.filter((other) => other !== notice));
}

export function announce(notice: Notice): void {
  const all = [...notices.value, notice];
  const recent = all.filter(({ isRefusal }) => !isRefusal).slice(-MOST_SHOWN);
  notices.set(all.filter((each) => each.isRefusal || recent.includes(each)));
  if (!notice.isRefusal) setTimeout(() => withdraw(notice), LIFETIME_MS);
}
