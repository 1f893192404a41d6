import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import { useAction } from '../api/use-action.ts';
import { goTo, linkTo } from '../shell/route.ts';
import { submitting, TextInput } from '../ui/controls.tsx';
import { Panel } from '../ui/parts.tsx';
import { Refusal } from '../ui/states.tsx';

interface Draft {
  readonly name: string;
  readonly eids: string;
  readonly rlocs: string;
}

const LAST_NUMBER = 254;

const listOf = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

/** A name and addresses in the pattern of the examples, which no site has yet. */
function suggestion({ sites }: Testbed): Draft {
  const taken = sites.flatMap(({ name, eids, rlocs }) => [
    name,
    ...eids,
    ...rlocs.map(({ address }) => address),
  ]);
  for (let number = 1; number <= LAST_NUMBER; number++) {
    const draft = { name: `site-${number}`, eids: `10.${number}.0.0/16`, rlocs: `192.0.2.${number}` };
    const clashes = (text: string): boolean =>
      text === draft.name || text === draft.rlocs || text.startsWith(`10.${number}.`);
    if (!taken.some(clashes)) return draft;
  }
  return { name: '', eids: '', rlocs: '' };
}

export function NewSite({ testbed }: { readonly testbed: Testbed }): VNode {
  const [draft, setDraft] = useState(() => suggestion(testbed));
  const { busy, error, run } = useAction<void>();
  const add = async (): Promise<void> => {
    const name = draft.name.trim();
    if (name === '') throw new Error('The site needs a name.');
    // The API would replace it.
    if (testbed.sites.some((site) => site.name === name)) throw new Error('A site has this name already.');
    await api.put(apiPath('sites', name), { eids: listOf(draft.eids), rlocs: listOf(draft.rlocs) });
    await testbed.refresh();
    goTo('topology', { site: name });
  };
  const field = (key: keyof Draft, label: string): VNode => (
    <TextInput label={label} value={draft[key]} onChange={(text) => setDraft({ ...draft, [key]: text })} />
  );
  return (
    <Panel title="New site">
      <Refusal error={error} />
      <form class="padded stack" onSubmit={submitting(() => run(add))}>
        {field('name', 'Name')}
        {field('eids', 'Prefixes of its hosts')}
        {field('rlocs', 'Locators, where its tunnels end')}
        <p class="hint">Separate several with commas. You choose its planes next.</p>
        <p class="row">
          <button type="submit" class="primary" disabled={busy}>
            Add
          </button>
          <a href={linkTo('topology')}>Cancel</a>
        </p>
      </form>
    </Panel>
  );
}
