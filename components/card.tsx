import { type ReactNode, useId } from 'react'

type CardProps = {
  title: string
  size?: 'third' | 'half' | 'full'
  aside?: ReactNode
  children: ReactNode
}

export function Card({ title, size = 'third', aside, children }: CardProps): ReactNode {
  const id = useId()
  return (
    <section className={`card ${size}`} aria-labelledby={id}>
      <div className="card-head">
        <h2 id={id}>{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  )
}

/** A list that scrolls, and so must be reachable by keyboard. */
export function ScrollList({ label, children }: { label: string; children: ReactNode }): ReactNode {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: keyboard users need it to scroll
    <ol className="rows" tabIndex={0} aria-label={label}>
      {children}
    </ol>
  )
}
