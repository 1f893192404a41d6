// Files on their way to the console. They go on when the user leaves the view, and can be dropped on any view.

import { useLayoutEffect, useState } from 'preact/hooks';
import { api, apiPath, type Query } from '../api/client.ts';
import { inPlainWords } from '../api/faults.ts';
import { announce } from '../api/notices.ts';
import type { CaptureBrief, ComparisonReport } from '../api/types.ts';
import { faultsIn } from '../api/use-action.ts';
import { refreshAll } from '../api/use-loaded.ts';
import { currentAddress, goTo, linkTo } from '../shell/route.ts';
import { Store } from '../ui/store.ts';

export const PORTS_LABEL = 'Tunnel ports';
const LONGEST_NAME = 256;

export interface Upload {
  readonly name: string;
  readonly state: 'waiting' | 'reading' | 'stored' | 'refused';
  readonly refusal?: string;
}

/** The files that are under way, and what became of the last ones. */
export const uploads = new Store<readonly Upload[]>([]);
/** As typed, such as "8472=vxlan". */
export const tunnelPorts = new Store('');

let queue = Promise.resolve();

const isUnderWay = ({ state }: Upload): boolean => state === 'waiting' || state === 'reading';

function isOnOverview(): boolean {
  const { view, query } = currentAddress();
  return view === 'captures' && !query.has('id') && !query.has('comparison');
}

/** Puts `next` in the place of `upload`, or with no `next`, takes it off the list. */
export function replaceUpload(upload: Upload, ...next: Upload[]): void {
  uploads.set(uploads.value.flatMap((each) => (each === upload ? next : each)));
}

function refusalOf(thrown: unknown): string {
  return faultsIn(thrown)
    .map(({ field, message }) => (field === 'port' ? `${PORTS_LABEL}: ` : '') + inPlainWords(message))
    .join(' ');
}

/** Gives the capture's id, unless it is refused. */
async function store(file: File, waiting: Upload, port: string): Promise<string | undefined> {
  const { name } = waiting;
  const reading: Upload = { name, state: 'reading' };
  replaceUpload(waiting, reading);
  try {
    const query = new URLSearchParams({ name: name.slice(0, LONGEST_NAME), port });
    const { id } = await api.upload<CaptureBrief>(`${apiPath('captures')}?${query}`, file);
    replaceUpload(reading, { name, state: 'stored' });
    return id;
  } catch (thrown) {
    const refusal = refusalOf(thrown);
    replaceUpload(reading, { name, state: 'refused', refusal });
    if (!isOnOverview()) announce({ isRefusal: true, text: `${name}: ${refusal}` });
    return undefined;
  }
}

export async function compare(sent: string, received: string): Promise<Query> {
  return { comparison: (await api.post<ComparisonReport>(apiPath('comparisons'), { sent, received })).id };
}

/** One capture is shown, and two are compared. A user who has gone elsewhere is only offered the result. */
async function present([first, second, ...more]: readonly string[], names: string): Promise<void> {
  if (first === undefined || more.length > 0) return;
  const subject = second === undefined ? { id: first } : await compare(first, second);
  uploads.set(uploads.value.filter(({ state }) => state !== 'stored'));
  if (isOnOverview()) goTo('captures', subject);
  else announce({ text: `Finished reading ${names}.`, href: linkTo('captures', subject) });
}

export function takeFiles(files: readonly File[]): void {
  const batch = files.map((file) => ({ file, upload: { name: file.name, state: 'waiting' } as const }));
  const port = tunnelPorts.value;
  const names = files.map(({ name }) => name).join(' and ');
  uploads.set([...uploads.value.filter(isUnderWay), ...batch.map(({ upload }) => upload)]);
  if (!isOnOverview()) goTo('captures');
  queue = queue.then(async () => {
    const ids: (string | undefined)[] = [];
    for (const { file, upload } of batch) ids.push(await store(file, upload, port));
    await refreshAll();
    if (!ids.every((id) => id !== undefined)) return;
    await present(ids, names).catch((thrown: unknown) =>
      announce({ isRefusal: true, text: `${names} were not compared. ${refusalOf(thrown)}` }),
    );
  });
}

/** Takes files that are dropped anywhere in the window. Returns whether some are being dragged over it. */
export function useFileDrops(): boolean {
  const [isUnderDrag, setIsUnderDrag] = useState(false);
  useLayoutEffect(() => {
    const follow = (event: DragEvent): void => {
      if (!event.dataTransfer?.types.includes('Files')) return;
      event.preventDefault();
      // Moving from one element to another is a "dragleave" too, but one with a related target.
      setIsUnderDrag(
        event.type === 'dragover' || (event.type === 'dragleave' && event.relatedTarget !== null),
      );
      if (event.type === 'drop') takeFiles([...event.dataTransfer.files]);
    };
    const types = ['dragover', 'dragleave', 'drop'] as const;
    for (const type of types) addEventListener(type, follow);
    return () => {
      for (const type of types) removeEventListener(type, follow);
    };
  }, []);
  return isUnderDrag;
}
