import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Options, optionsOf, Select, submitting } from '../ui/controls.tsx';
import { NumberInput, NumberListInput } from '../ui/inputs.tsx';
import type { BoxSettings } from './link-summary.ts';

type Rule = NonNullable<BoxSettings['rules']>[number];

const ACTIONS = optionsOf<Rule['action']>({ drop: 'drop', reject: 'reject', accept: 'accept' });
const IDLE_ACTIONS = optionsOf<NonNullable<BoxSettings['idleAction']>>({ drop: 'drop', reject: 'reject' });
const PROTOCOLS: Options<Rule['protocol']> = [
  [undefined, 'any'],
  ['udp', 'UDP'],
  ['tcp', 'TCP'],
  ['gre', 'GRE'],
  ['icmp', 'ICMP'],
];

function ruleInWords({ action, protocol, ports, from }: Rule): string {
  const what =
    typeof protocol === 'number' ? `protocol ${protocol}` : (protocol?.toUpperCase() ?? 'everything');
  return [action, what, ports && `to port ${ports.join(', ')}`, from && `from ${from}`]
    .filter(Boolean)
    .join(' ');
}

interface FirewallProps {
  readonly firewall: BoxSettings;
  /** The link's two sites. */
  readonly ends: readonly string[];
  /** `deleted` says what the change deletes, if anything. */
  onChange(firewall: BoxSettings, deleted?: string): void;
}

/** A rule takes effect only once it is whole, since half of one could block far more than was meant. */
function NewRule({ ends, onAdd }: Pick<FirewallProps, 'ends'> & { onAdd(rule: Rule): void }): VNode {
  const [rule, setRule] = useState<Rule>({ action: 'drop', protocol: 'udp' });
  const senders: Options<Rule['from']> = [
    [undefined, 'either'],
    ...ends.map((name) => [name, name] as const),
  ];
  return (
    <form class="form-row" aria-label="New rule" onSubmit={submitting(() => onAdd(rule))}>
      <Select
        label="Action"
        options={ACTIONS}
        value={rule.action}
        onChange={(action) => setRule({ ...rule, action })}
      />
      <Select
        label="Protocol"
        options={PROTOCOLS}
        value={rule.protocol}
        onChange={(protocol) => setRule({ ...rule, protocol })}
      />
      <NumberListInput
        label="To ports"
        placeholder="any"
        value={rule.ports ?? []}
        onChange={(ports) => setRule({ ...rule, ports: ports.length > 0 ? [...ports] : undefined })}
      />
      <Select
        label="Sent by"
        options={senders}
        value={rule.from}
        onChange={(from) => setRule({ ...rule, from })}
      />
      <button type="submit">Add rule</button>
    </form>
  );
}

export function FirewallEditor({ firewall, ends, onChange }: FirewallProps): VNode {
  const { rules = [], idleTimeout, idleAction = 'drop' } = firewall;
  return (
    <fieldset class="firewall" aria-label="Firewall">
      <p class="hint">The first rule that matches decides. A packet that matches none passes.</p>
      <ol class="ordered">
        {rules.map((rule, index) => (
          <li key={index}>
            <code>{ruleInWords(rule)}</code>
            <button
              type="button"
              class="quiet"
              aria-label={`Remove the rule to ${ruleInWords(rule)}`}
              title="Remove"
              onClick={() =>
                onChange(
                  { ...firewall, rules: rules.toSpliced(index, 1) },
                  `Removed the rule to ${ruleInWords(rule)}.`,
                )
              }
            >
              ×
            </button>
          </li>
        ))}
      </ol>
      <NewRule ends={ends} onAdd={(rule) => onChange({ ...firewall, rules: [...rules, rule] })} />
      <div class="form-row">
        <NumberInput
          label="Forgets idle flows, s"
          unit="seconds"
          placeholder="never"
          value={idleTimeout}
          onChange={(seconds) =>
            onChange({
              ...firewall,
              idleTimeout: seconds,
              idleAction: seconds === undefined ? undefined : idleAction,
            })
          }
        />
        {idleTimeout !== undefined && (
          <Select
            label="Their later packets"
            options={IDLE_ACTIONS}
            value={idleAction}
            onChange={(action) => onChange({ ...firewall, idleAction: action })}
          />
        )}
      </div>
    </fieldset>
  );
}
