import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { Testbed } from '../api/testbed.ts';
import type { SiteView } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { goTo } from '../shell/route.ts';
import { Checkbox, optionsOf, Select } from '../ui/controls.tsx';
import { Panel, PlaneChip } from '../ui/parts.tsx';
import { Refusal } from '../ui/states.tsx';
import { OrderedList } from './ordered-list.tsx';
import { type Patcher, usePatch } from './use-patch.ts';

type Nic = SiteView['nic'];

const MOST_ADDRESSES_SHOWN = 4;
const TRANSMIT_MODES = optionsOf<Nic['tx']>({ none: 'none', generic: 'generic', specific: 'specific' });
const RECEIVE_MODES = optionsOf<Nic['rx']>({
  none: 'none',
  complete: 'complete',
  unnecessary: 'unnecessary',
});
const NIC_SWITCHES = [
  ['tso', 'Cut large packets when sending (TSO)'],
  ['gro', 'Merge segments when receiving (GRO)'],
  ['zeroPass', 'Zero-pass checksums'],
] as const;

interface SiteProps {
  readonly testbed: Testbed;
  readonly site: SiteView;
}

type SectionProps = SiteProps & Pick<Patcher<SiteView>, 'apply'>;

function firstFew(addresses: readonly string[]): string {
  const more = addresses.length - MOST_ADDRESSES_SHOWN;
  return addresses.slice(0, MOST_ADDRESSES_SHOWN).join(', ') + (more > 0 ? ` and ${more} more` : '');
}

function Addresses({ site }: Pick<SiteProps, 'site'>): VNode {
  return (
    <dl class="facts">
      <dt title="EID prefixes: the addresses behind the site">Hosts</dt>
      <dd>{firstFew(site.eids)}</dd>
      <dt title="RLOCs: the addresses that its tunnels end at">Locators</dt>
      <dd>{firstFew(site.rlocs.map(({ address }) => address)) || 'as it registers them'}</dd>
      <dt title="Its virtual network">Instance</dt>
      <dd>{site.instance}</dd>
    </dl>
  );
}

function Planes({ testbed: { planes }, site, apply }: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Planes</h3>
      <p class="hint">It accepts these, and sends on the first that its peer accepts too.</p>
      <OrderedList
        noun="plane"
        items={site.planes}
        addable={planes.map(({ name }) => name).filter((name) => !site.planes.includes(name))}
        nameOf={String}
        show={(name) => <PlaneChip planes={planes} name={name} />}
        onChange={(changed) => apply({ planes: changed })}
      />
    </section>
  );
}

function Offloads({ site: { nic, rco }, apply }: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">NIC and checksums</h3>
      <div class="form-row">
        <Select
          label="Transmit offload"
          options={TRANSMIT_MODES}
          value={nic.tx}
          onChange={(tx) => apply({ nic: { ...nic, tx } })}
        />
        <Select
          label="Receive offload"
          options={RECEIVE_MODES}
          value={nic.rx}
          onChange={(rx) => apply({ nic: { ...nic, rx } })}
        />
      </div>
      <Checkbox label="Remote Checksum Offload" value={rco} onChange={(isOn) => apply({ rco: isOn })} />
      {NIC_SWITCHES.map(([key, label]) => (
        <Checkbox
          key={key}
          label={label}
          value={nic[key]}
          onChange={(isOn) => apply({ nic: { ...nic, [key]: isOn } })}
        />
      ))}
    </section>
  );
}

/** It asks twice, since the site's links go with it. */
function Removal({ testbed, site }: SiteProps): VNode {
  const [isAsking, setIsAsking] = useState(false);
  const { busy, error, run } = useAction<void>();
  const remove = async (): Promise<void> => {
    await api.delete(apiPath('sites', site.name));
    goTo('topology');
    await testbed.refresh();
  };
  return (
    <section>
      <p class="row">
        {isAsking && (
          <button type="button" class="bad toned" disabled={busy} onClick={() => run(remove)}>
            Remove it and its links
          </button>
        )}
        <button type="button" onClick={() => setIsAsking(!isAsking)}>
          {isAsking ? 'Keep it' : 'Remove this site'}
        </button>
      </p>
      <Refusal error={error} />
    </section>
  );
}

export function SiteEditor({ reread, ...props }: SiteProps & { reread(): Promise<unknown> }): VNode {
  const { progress, error, pending, apply } = usePatch<SiteView>(apiPath('sites', props.site.name), reread);
  const site = { ...props.site, ...pending };
  return (
    <Panel title={`Site ${site.name}`} tools={!site.external && <output class="hint">{progress}</output>}>
      <Refusal error={error} />
      <div class="editor">
        <Addresses site={site} />
        {site.external ? (
          <p class="muted">A router outside the testbed runs this site, and registers its own planes.</p>
        ) : (
          <>
            <Planes testbed={props.testbed} site={site} apply={apply} />
            <Offloads testbed={props.testbed} site={site} apply={apply} />
          </>
        )}
        <Removal testbed={props.testbed} site={site} />
      </div>
    </Panel>
  );
}
