import { spawnSync } from 'node:child_process'
import { appendFileSync, cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { contentsOf, init, json, nextApp, releasedInit, write } from '../../../test/init'
import { scratchFolder } from '../../../test/process'

const under = (files, folder) => Object.keys(files).filter((path) => path.startsWith(folder))
function copyOf(folder, files = {}) {
  const copy = scratchFolder()
  cpSync(folder, copy, { recursive: true })
  return write(copy, files)
}

describe("what release 8557c93's init made", () => {
  const manifest = {
    scripts: { dev: 'next dev', start: 'next start' },
    dependencies: { next: '16' },
  }
  const released = () => releasedInit(nextApp({ 'package.json': json(manifest) }))

  test('an app moves to the package, with its own files as they were, whatever git did to line ends', () => {
    const folder = released()
    const file = join(folder, 'rpc-pass/chains.ts')
    writeFileSync(file, readFileSync(file, 'utf8').replaceAll('\n', '\r\n'))
    const before = contentsOf(folder)
    const after = init(folder)
    expect(under(after, 'rpc-pass').sort()).toEqual(['rpc-pass.config.ts', 'rpc-pass.server.ts'])
    for (const path of [...under(before, 'app/'), ...under(before, 'rpc-pass.')])
      expect(after[path], path).toBe(before[path])
    expect(JSON.parse(after['tsconfig.json']).compilerOptions.paths).toEqual({
      '#rpc-pass/config': ['./rpc-pass.config.ts'],
    })
    expect(JSON.parse(after['package.json']).scripts).toMatchObject({
      dev: 'rpc-pass dev',
      'dev:next': 'next dev',
      start: 'rpc-pass start',
      'rpc-pass:start': 'rpc-pass start',
      revoke: 'rpc-pass revoke',
    })
    expect(init(folder).changed).toEqual([])
  })

  test('a path into the library that the app names goes on working, or stops the move', () => {
    const folder = released()
    const after = init(
      copyOf(folder, {
        'app/a.ts': "import { post } from '@/rpc-pass/client/post'",
        'app/b.ts': 'const { passTransport } = await import("../rpc-pass/client/transport")',
        Procfile: 'web: node rpc-pass/cli/run.mjs start',
        'rpc-pass/notes.md': 'mine',
      }),
    )
    expect(
      Object.fromEntries(under(after, 'rpc-pass/').map((path) => [path, after[path]])),
    ).toEqual({
      'rpc-pass/cli': false,
      'rpc-pass/cli/run.mjs': expect.stringContaining('runCommand()'),
      'rpc-pass/client': false,
      'rpc-pass/client/post.ts': "export * from 'rpc-pass/internal/client/post'\n",
      'rpc-pass/client/transport.ts': "export * from 'rpc-pass/internal/client/transport'\n",
      'rpc-pass/notes.md': 'mine',
    })
    const gone = write(folder, { 'app/a.ts': "import * as a from '../rpc-pass/follow/log-limits'" })
    expect(() => init(gone)).toThrow('app/a.ts imports rpc-pass/follow/log-limits.ts, which')
  })

  test('an edit to the library, or a record that cannot be trusted, stops it', () => {
    const folder = released()
    for (const [path, text, message] of [
      ['chains.ts', 'edited', /would be lost:\n {2}rpc-pass\/chains\.ts\n/],
      ['installed.json', '{"version":2,"files":{}}', /newer RPC Pass/],
      ['installed.json', '{"version":1,"files":{"../app/layout.tsx":"a"}}', /damaged/],
    ])
      expect(() => init(copyOf(folder, { [`rpc-pass/${path}`]: text }))).toThrow(message)
  })

  test("a starter moves too, and keeps server.ts and the user's own part of lib/", () => {
    const folder = write(releasedInit(scratchFolder()), { 'lib/utils.ts': 'mine' })
    const edited = copyOf(folder)
    appendFileSync(join(edited, 'lib/client/wagmi-config.ts'), '// Mine')
    expect(() => init(edited)).toThrow('lib/client/wagmi-config.ts')
    expect(under(init(folder), 'lib/').sort()).toEqual([
      'lib/cli',
      'lib/cli/start.ts',
      'lib/utils.ts',
    ])
  })
})

test.each([
  ['in the call', 'ssr: true', 'ssr: true, connectors: [injected()]'],
  ['on a line of its own', '  return', '  const connectors = [injected()]\n  return'],
])('a connector that a b5a569e clone added %s makes the merge conflict', (_, from, to) => {
  const base = 'test/releases/b5a569e-wagmi-config.ts.txt'
  const theirs = `import { injected } from 'wagmi/connectors'\n${readFileSync(base, 'utf8').replace(from, to)}`
  const edited = join(write(scratchFolder(), { theirs }), 'theirs')
  const merge = ['merge-file', '--stdout', edited, base, 'lib/client/wagmi-config.ts']
  expect(spawnSync('git', merge, { encoding: 'utf8' }).stdout).toMatch(
    /<{7}.*\[injected\(\)\].*={7}.*app\/providers\.tsx.*>{7}/s,
  )
})
