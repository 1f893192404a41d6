import type { VNode } from 'preact';
import type { LinkView } from '../api/types.ts';
import { Checkbox, optionsOf, Select } from '../ui/controls.tsx';
import { FirewallEditor } from './firewall-editor.tsx';
import { type Box, type BoxKind, boxName, settingsOf } from './link-summary.ts';
import { OrderedList } from './ordered-list.tsx';
import type { Restorer, Settings } from './use-settings.ts';

const NEW_BOXES: readonly Box[] = [
  'router',
  'bridge',
  'nat',
  'block-udp',
  { box: 'firewall', zeroPass: false, rules: [] },
];
const BOXES_WITH_ZERO_PASS: readonly BoxKind[] = ['router', 'bridge'];
const REFUSALS = optionsOf<LinkView['zeroPassRefusal']>({ complaint: 'complaint', silence: 'silence' });
const IPV6_HEADERS = optionsOf<LinkView['ipv6Header']>({
  standard: 'standard',
  'router-update': 'router update',
  'hop-copy': 'Hop Copy',
});

function ZeroPassSides({ box, onChange }: { readonly box: Box; onChange(box: Box): void }): VNode {
  const settings = settingsOf(box);
  const { zeroPass } = settings;
  const [near, far] = typeof zeroPass === 'boolean' ? [zeroPass, zeroPass] : zeroPass;
  return (
    <fieldset class="row hint box-sides" aria-label={`Zero-pass at the ${settings.box}`}>
      zero-pass
      <Checkbox
        label="near"
        value={near}
        onChange={(isOn) => onChange({ ...settings, zeroPass: [isOn, far] })}
      />
      <Checkbox
        label="far"
        value={far}
        onChange={(isOn) => onChange({ ...settings, zeroPass: [near, isOn] })}
      />
    </fieldset>
  );
}

export function LinkBoxes({
  settings: { value: link, set, control },
}: {
  readonly settings: Settings<LinkView>;
}): VNode {
  const { via, between } = link;
  const show = (box: Box, index: number): VNode => {
    const replace = (changed: Box, done?: string): unknown => {
      const valueIn: Restorer<LinkView>['valueIn'] = (current) =>
        current.via.map((each, place) => (place === index && boxName(each) === boxName(box) ? box : each));
      return set(['via'], via.with(index, changed), done === undefined ? undefined : { done, valueIn });
    };
    return (
      <>
        <span class="chip warn">{boxName(box)}</span>
        {BOXES_WITH_ZERO_PASS.includes(boxName(box)) && <ZeroPassSides box={box} onChange={replace} />}
        {boxName(box) === 'firewall' && (
          <FirewallEditor firewall={settingsOf(box)} ends={between} onChange={replace} />
        )}
      </>
    );
  };
  return (
    <>
      <section>
        <h3 class="eyebrow">Boxes on the way</h3>
        <p class="hint">
          {via.length === 0 ? (
            'None.'
          ) : (
            <>
              In order, as seen from <bdi>{between[0]}</bdi>.
            </>
          )}
        </p>
        <OrderedList<Box>
          noun="box"
          label="Boxes"
          items={via}
          addable={NEW_BOXES}
          nameOf={boxName}
          show={show}
          onRemove={(box, index) =>
            set(['via'], via.toSpliced(index, 1), {
              done: `Removed the ${boxName(box)} box.`,
              valueIn: (current) => current.via.toSpliced(index, 0, box),
            })
          }
          {...control('via')}
        />
      </section>
      <section>
        <h3 class="eyebrow">Zero-pass</h3>
        <div class="form-row">
          <Select
            label="Refused by"
            options={REFUSALS}
            value={link.zeroPassRefusal}
            {...control('zeroPassRefusal')}
          />
          <Select
            label="IPv6 header"
            options={IPV6_HEADERS}
            value={link.ipv6Header}
            {...control('ipv6Header')}
          />
        </div>
      </section>
    </>
  );
}
