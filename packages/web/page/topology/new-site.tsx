import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath, Refused } from '../api/client.ts';
import { locatorName, type Testbed } from '../api/testbed.ts';
import { useAction } from '../api/use-action.ts';
import { goTo, linkTo } from '../shell/route.ts';
import { submitting } from '../ui/controls.tsx';
import { ListInput, TextInput } from '../ui/inputs.tsx';
import { Panel } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { EIDS_LABEL, RLOCS_LABEL } from './site-editor.tsx';

interface Draft {
  readonly name: string;
  readonly eids: readonly string[];
  readonly rlocs: readonly string[];
}

const LAST_NUMBER = 254;

/** A name and addresses in the pattern of the examples, which no site has yet. */
function suggestion({ sites }: Testbed): Draft {
  const taken = sites.flatMap(({ name, eids, rlocs }) => [name, ...eids, ...rlocs.map(locatorName)]);
  for (let number = 1; number <= LAST_NUMBER; number++) {
    const [name, rloc] = [`site-${number}`, `192.0.2.${number}`];
    const clashes = (text: string): boolean =>
      text === name || text === rloc || text.startsWith(`10.${number}.`);
    if (!taken.some(clashes)) return { name, eids: [`10.${number}.0.0/16`], rlocs: [rloc] };
  }
  return { name: '', eids: [], rlocs: [] };
}

export function NewSite({ testbed }: { readonly testbed: Testbed }): VNode {
  const [draft, setDraft] = useState(() => suggestion(testbed));
  const action = useAction();
  const { name, ...addresses } = draft;
  const create = async (): Promise<void> => {
    if (name === '') throw new Refused({ status: 400, field: 'name', detail: 'The site needs a name.' });
    await api.create(apiPath('sites', name), addresses);
  };
  const add = (): unknown => action.run(create, { after: () => goTo('topology', { site: name }) });
  return (
    <Panel title="New site">
      <form class="padded stack" onSubmit={submitting(add)}>
        <Refusals of={action}>
          <TextInput
            label="Name"
            name="name"
            isWide
            value={name}
            onChange={(text) => setDraft({ ...draft, name: text })}
          />
          <ListInput
            label={EIDS_LABEL}
            name="eids"
            isWide
            value={draft.eids}
            onChange={(eids) => setDraft({ ...draft, eids })}
          />
          <ListInput
            label={RLOCS_LABEL}
            name="rlocs"
            isWide
            value={draft.rlocs}
            onChange={(rlocs) => setDraft({ ...draft, rlocs })}
          />
        </Refusals>
        <p class="hint">Separate several with commas. You choose its planes next.</p>
        <p class="row">
          <button type="submit" class="primary" aria-busy={action.isBusy}>
            Add
          </button>
          <a href={linkTo('topology')}>Cancel</a>
        </p>
      </form>
    </Panel>
  );
}
