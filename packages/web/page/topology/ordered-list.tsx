import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Select, submitting } from '../ui/controls.tsx';
import { useField } from '../ui/refusals.tsx';

interface OrderedListProps<Item> {
  /** What an item is, such as "plane". */
  readonly noun: string;
  /** The setting that it edits, and its label. */
  readonly name: string;
  readonly label: string;
  readonly items: readonly Item[];
  readonly addable: readonly Item[];
  nameOf(item: Item): string;
  show(item: Item, index: number): ComponentChildren;
  onChange(items: Item[]): void;
  onRemove(item: Item, index: number): void;
}

/** A button confirms the choice, since arrow keys change a closed select at every press. */
function Adder<Item>({ noun, items, addable, nameOf, onChange }: OrderedListProps<Item>): VNode | null {
  const [picked, setPicked] = useState<string>();
  const item = addable.find((each) => nameOf(each) === picked) ?? addable[0];
  if (item === undefined) return null;
  const options = addable.map((each) => [nameOf(each), nameOf(each)] as const);
  return (
    <form class="form-row" onSubmit={submitting(() => onChange([...items, item]))}>
      <Select label={`Another ${noun}`} options={options} value={nameOf(item)} onChange={setPicked} />
      <button type="submit" aria-label={`Add ${noun}`}>
        Add
      </button>
    </form>
  );
}

export function OrderedList<Item>(props: OrderedListProps<Item>): VNode {
  const { name, label, items, nameOf, show, onChange, onRemove } = props;
  const { remarks } = useField(name, label);
  return (
    <>
      <ol class="ordered">
        {items.map((item, index) => {
          const others = items.toSpliced(index, 1);
          return (
            <li key={index}>
              <div class="row">{show(item, index)}</div>
              <button
                type="button"
                class="quiet"
                disabled={index === 0}
                aria-label={`Put ${nameOf(item)} first`}
                title="Put first"
                onClick={() => onChange([item, ...others])}
              >
                ↑
              </button>
              <button
                type="button"
                class="quiet"
                aria-label={`Remove ${nameOf(item)}`}
                title="Remove"
                onClick={() => onRemove(item, index)}
              >
                ×
              </button>
            </li>
          );
        })}
      </ol>
      <Adder {...props} />
      {remarks}
    </>
  );
}
