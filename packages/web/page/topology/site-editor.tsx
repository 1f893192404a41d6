import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import { locatorName, type Testbed } from '../api/testbed.ts';
import type { SiteView } from '../api/types.ts';
import { useAction } from '../api/use-action.ts';
import { currentAddress, goTo } from '../shell/route.ts';
import { Checkbox, optionsOf, Select } from '../ui/controls.tsx';
import { ListInput, NumberInput, TextInput } from '../ui/inputs.tsx';
import { PlaneChip } from '../ui/parts.tsx';
import { Refusals } from '../ui/refusals.tsx';
import { OrderedList } from './ordered-list.tsx';
import { withPlaneBack } from './plane-order.ts';
import { SettingsPanel } from './settings-panel.tsx';
import { type Settings, useSettings } from './use-settings.ts';

type Nic = SiteView['nic'];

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
const COMPACT_PREFIXES = [
  ['compactPrefix', 'Prefix for lisp-compact'],
  ['compact2Prefix', 'Prefix for lisp-compact2'],
] as const;

export const EIDS_LABEL = 'Prefixes of its hosts';
export const RLOCS_LABEL = 'Locators, where its tunnels end';

interface SectionProps {
  readonly testbed: Testbed;
  readonly settings: Settings<SiteView>;
}

function Addresses({ settings: { value: site, set, control } }: SectionProps): VNode {
  // A locator that stays keeps its priority and weight.
  const locatorAt = (address: string): object =>
    site.rlocs.find((rloc) => locatorName(rloc) === address) ?? { address };
  return (
    <section>
      <ListInput label={EIDS_LABEL} isWide value={site.eids} {...control('eids')} />
      <ListInput
        label={RLOCS_LABEL}
        name="rlocs"
        isWide
        placeholder={site.external ? 'as it registers them' : undefined}
        value={site.rlocs.map(locatorName)}
        onChange={(addresses) => set(['rlocs'], addresses.map(locatorAt))}
      />
      <NumberInput label="Instance (VNI)" value={site.instance} {...control('instance')} />
    </section>
  );
}

function Planes({ testbed: { planes }, settings: { value: site, set, control } }: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">Planes</h3>
      <p class="hint">It accepts these, and sends on the first that its peer accepts too.</p>
      <OrderedList
        noun="plane"
        label="Planes"
        items={site.planes}
        addable={planes.map(({ name }) => name).filter((name) => !site.planes.includes(name))}
        nameOf={String}
        show={(name) => <PlaneChip planes={planes} name={name} />}
        onRemove={(plane, index) =>
          set(['planes'], site.planes.toSpliced(index, 1), {
            done: `Removed ${plane} from ${site.name}.`,
            valueIn: (current) => withPlaneBack(current.planes, plane, site.planes),
          })
        }
        {...control('planes')}
      />
      {COMPACT_PREFIXES.map(([key, label]) => (
        <TextInput
          key={key}
          label={label}
          name={key}
          isWide
          placeholder="none"
          value={site[key] ?? ''}
          onChange={(prefix) => set([key], ['', 'none'].includes(prefix) ? undefined : prefix)}
        />
      ))}
    </section>
  );
}

function Offloads({
  settings: {
    value: { nic, rco },
    control,
  },
}: SectionProps): VNode {
  return (
    <section>
      <h3 class="eyebrow">NIC and checksums</h3>
      <div class="form-row">
        <Select label="Transmit offload" options={TRANSMIT_MODES} value={nic.tx} {...control('nic', 'tx')} />
        <Select label="Receive offload" options={RECEIVE_MODES} value={nic.rx} {...control('nic', 'rx')} />
      </div>
      <Checkbox label="Remote Checksum Offload" value={rco} {...control('rco')} />
      {NIC_SWITCHES.map(([key, label]) => (
        <Checkbox key={key} label={label} value={nic[key]} {...control('nic', key)} />
      ))}
    </section>
  );
}

/** It asks first, because Undo brings back the site and its links, but not its flows or its programs. */
function Removal({ name }: { readonly name: string }): VNode {
  const [isAsking, setIsAsking] = useState(false);
  const action = useAction();
  const path = apiPath('sites', name);
  const remove = (): unknown =>
    action.run(
      async () => {
        await api.delete(path);
        if (currentAddress().query.get('site') === name) goTo('topology');
      },
      { undo: { done: `Removed site ${name} and its links.`, restore: () => api.post(`${path}/restore`) } },
    );
  return (
    <section>
      <p class="row">
        <button type="button" onClick={() => setIsAsking(!isAsking)}>
          {isAsking ? 'Keep this site' : 'Remove this site'}
        </button>
        {isAsking && (
          <button type="button" class="bad toned" aria-busy={action.isBusy} onClick={remove}>
            Remove it and its links
          </button>
        )}
      </p>
      {isAsking && <p class="hint">Its flows will stop, and its programs will be detached.</p>}
      <Refusals of={action} />
    </section>
  );
}

export function SiteEditor({ testbed, site }: { readonly testbed: Testbed; readonly site: SiteView }): VNode {
  const settings = useSettings(apiPath('sites', site.name), site);
  return (
    <SettingsPanel title={`Site ${site.name}`} owner={['sites', site.name]} settings={settings}>
      <Addresses testbed={testbed} settings={settings} />
      {site.external ? (
        <p class="muted">A router outside the testbed runs this site, and registers its own planes.</p>
      ) : (
        <>
          <Planes testbed={testbed} settings={settings} />
          <Offloads testbed={testbed} settings={settings} />
        </>
      )}
      <Removal name={site.name} />
    </SettingsPanel>
  );
}
