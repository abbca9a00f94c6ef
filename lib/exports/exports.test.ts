import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'

const manual = readFileSync('docs/reference/api.md', 'utf8')

test.each(['next', 'next-config', 'react', 'server', 'viem'])(
  'each export of rpc-pass/%s has an example, and is in the manual',
  async (entry) => {
    const source = readFileSync(`lib/exports/${entry}.ts`, 'utf8')
    const examples = source.match(/@example[^/]*(\/(?!\n)[^/]*)*/g).join()
    const names = Object.keys(await import(`../exports/${entry}.ts`))
    expect(names.length).toBeGreaterThan(0)
    expect(names.filter((name) => !examples.includes(name) || !manual.includes(name))).toEqual([])
  },
)
