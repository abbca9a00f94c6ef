import { chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join, relative, resolve } from 'node:path'
import { parse } from 'jsonc-parser'
import { describe, expect, test, vi } from 'vitest'
import { later } from '../../../test/cleanup'
import { bareEnv, scratchFolder, start } from '../../../test/process'
import { planExistingApp } from './existing-app'
import { applyPlan } from './plan'

const manifest = { scripts: { dev: 'next dev' }, dependencies: { next: '^16.0.0' } }
const json = (value) => JSON.stringify(value, null, 2)

function write(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    if (text !== undefined) writeFileSync(join(folder, path), text)
  }
  return folder
}
const app = (files) =>
  write(scratchFolder(), {
    'package.json': json(manifest),
    'tsconfig.json': '{}',
    'app/layout.tsx': 'mine',
    ...files,
  })
const contentsOf = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, withFileTypes: true }).map((entry) => {
      const path = join(entry.parentPath, entry.name)
      return [relative(folder, path), entry.isFile() && readFileSync(path, 'utf8')]
    }),
  )

/** The PATH, led by a stand-in for a package manager. */
function pathWith(name, script) {
  const tools = write(scratchFolder(), { [name]: `#!/bin/sh\n${script}` })
  chmodSync(join(tools, name), 0o755)
  return tools + delimiter + process.env.PATH
}

function init(folder) {
  const plan = planExistingApp(folder)
  applyPlan(plan, { install: false })
  return { ...contentsOf(folder), advice: plan.advice.join('\n'), changed: [...plan.files.keys()] }
}

async function run(cwd, args, env) {
  const bin = resolve('lib/cli/init/bin.mjs')
  const command = start(process.execPath, [bin, ...args], { cwd, env: { ...bareEnv(), ...env } })
  return [await command.exited, command.output]
}

describe('in an existing app', () => {
  test("it adds to the user's settings, and leaves their other files alone", () => {
    const own = {
      'lib/chains.ts': 'mine',
      'rpc-pass.config.ts': 'mine',
      'app/layout.tsx': 'mine',
      'app/providers.tsx': 'mine',
      'app/(ops)/api/health/route.ts': 'mine',
    }
    const scripts = { dev: 'concurrently a b', doctor: 'mine' }
    const dependencies = { next: 'latest', viem: '^2.1.0', zod: '~3.25.1' }
    const after = init(app({ ...own, 'package.json': json({ scripts, dependencies }) }))
    expect(after).toMatchObject(own)
    expect(JSON.parse(after['package.json'])).toMatchObject({
      scripts: { ...scripts, 'rpc-pass:dev': 'node rpc-pass/cli/run.mjs dev', keys: /keys$/ },
      dependencies: { ...dependencies, jose: /^6/ },
    })
    expect(after.advice).toMatch(/api\/health was left out.*npm run rpc-pass:dev/s)
    expect(
      after.changed.filter((path) => /proxy|api\/health|\.test\.|\/init\//.test(path)),
    ).toEqual([])
  })

  test("it hides no module of the user's, and says what else to look at", () => {
    const after = init(
      app({
        'app/providers/index.tsx': 'mine',
        'app/api/[[...route]]/route.ts': 'mine',
        'package.json': json({ ...manifest, devDependencies: { tsx: '^4' } }),
      }),
    )
    expect(after.changed.filter((path) => /^app.*providers/.test(path))).toEqual([
      'app/wagmi-providers.tsx',
    ])
    for (const advice of ['Providers as WagmiProviders', 'come before app/api/[[', 'Move tsx to'])
      expect(after.advice).toContain(advice)
  })

  test('comments, tabs, line ends, a mark and an inherited baseUrl survive', () => {
    const tsconfig = '\ufeff{\r\n\t// Mine\r\n\t"extends": "./base",\r\n}\r\n'
    const base = json({ compilerOptions: { baseUrl: 'src', target: 'ESNext' } })
    const after = init(app({ 'tsconfig.json': tsconfig, 'base.json': base }))['tsconfig.json']
    expect(after).toMatch(/^\ufeff\{\r\n\t\/\/ Mine\r\n(\t+[^\n]*\r\n)+\}\r\n$/)
    expect(parse(after.slice(1)).compilerOptions).toEqual({
      paths: { 'rpc-pass/*': ['../rpc-pass/exports/*'] },
    })
  })

  const builds = "allowBuilds:\n  '@foundry-rs/anvil': false\n  'esbuild': false\n"
  test.each([
    ['12.0.0', undefined, builds],
    ['12.0.0', 'packages:\r\n  - a', `packages:\n  - a\n${builds}`.replaceAll('\n', '\r\n')],
    ['9.15.9', undefined, undefined],
  ])(
    'pnpm %s is told about install scripts if it needs that, after %j',
    (version, before, after) => {
      vi.stubEnv('PATH', pathWith('pnpm', `echo ${version}`))
      later(vi.unstubAllEnvs)
      const folder = app({ 'pnpm-lock.yaml': '', 'pnpm-workspace.yaml': before })
      expect(init(folder)['pnpm-workspace.yaml']).toBe(after)
    },
  )

  test.each([
    [{ 'app/api/token/route.js': '' }, /Move them first:\n {2}app\/api\/token\/route\.js/],
    [{ 'app/(x)/api/rpc/[id]/a/route.ts': '' }, /Move them first/],
    [{ 'app/api/rpc/[...path]/route.ts': '' }, /Move them first/],
    [{ 'tsconfig.json': '{"compilerOptions":{"moduleResolution":"node"}}' }, /"bundler"/],
    [{ 'pages/api/ticket.ts': '' }, /pages\/api\/ticket\.ts/],
    [{ 'rpc-pass/chains.ts': 'mine' }, /would be lost:\n {2}rpc-pass\/chains\.ts/],
    [{ 'package.json': '{\n"a" 1}' }, /package\.json is not valid JSON.*line 2/],
    [{ 'package.json': '{}' }, /not a Next project/],
    [{ 'tsconfig.json': undefined }, /no tsconfig\.json/],
    [{ 'tsconfig.json': '{"extends":"gone"}' }, /extends gone, which is not there/],
    [
      { 'tsconfig.json': '{"extends":"./a.json"}', 'a.json': '{"compilerOptions":{"paths":{}}}' },
      /inherits its "paths"/,
    ],
    [
      {
        'package.json': json({ dependencies: { next: '^13.5.0', jose: '5.9.0', viem: '~2.9.0' } }),
      },
      /at least jose 6\.0\.0, next 14\.2\.0, viem 2\.55\.13/,
    ],
    [
      {
        'package.json': json({ dependencies: { next: '16', viem: '^2' } }),
        'node_modules/viem/package.json': '{"version":"2.9.0"}',
      },
      /at least viem/,
    ],
  ])('it refuses %j', (files, message) => {
    expect(() => planExistingApp(app(files))).toThrow(message)
  })

  test('a clone is left to git', () => {
    expect(() => planExistingApp(resolve('.'))).toThrow('This is a clone')
  })
})

describe('run again', () => {
  /** As an older release would have left it: one file differs, one is extra and one is missing. */
  function older() {
    const folder = app()
    const fresh = init(folder)
    const record = JSON.parse(fresh['rpc-pass/installed.json'])
    for (const name of ['chains.ts', 'old.ts']) record.files[name] = record.files.LICENSE
    const old = fresh['rpc-pass/LICENSE'].replaceAll('\n', '\r\n')
    rmSync(join(folder, 'rpc-pass/exports/next.ts'))
    const files = { 'rpc-pass/chains.ts': old, 'rpc-pass/old.ts': old }
    return [write(folder, { ...files, 'rpc-pass/installed.json': json(record) }), fresh]
  }

  test('it updates the library and nothing else, whatever git did to its line ends', () => {
    const [folder, fresh] = older()
    const { changed, advice: _, ...after } = init(folder)
    expect(changed.map((path) => path.replace('rpc-pass/', '')).sort()).toEqual([
      'chains.ts',
      'exports/next.ts',
      'installed.json',
      'old.ts',
    ])
    expect({ ...after, changed: fresh.changed, advice: fresh.advice }).toEqual(fresh)
    expect(init(folder).changed).toEqual([])
  })

  test.each([
    ['rpc-pass/chains.ts', 'edited', /would be lost:\n {2}rpc-pass\/chains\.ts\n/],
    ['rpc-pass/old.ts', 'edited', /would be lost:\n {2}rpc-pass\/old\.ts\n/],
    ['rpc-pass/installed.json', '{"version":2,"files":{}}', /newer RPC Pass/],
    ['rpc-pass/installed.json', '{"version":1,"files":{"../app/layout.tsx":"a"}}', /damaged/],
  ])('it stops if %s is %s', (path, text, message) => {
    expect(() => init(write(older()[0], { [path]: text }))).toThrow(message)
  })
})

describe('the command', () => {
  test('--dry-run lists the changes, and makes none', async () => {
    const folder = app()
    const before = contentsOf(folder)
    expect(await run(folder, ['init', '--dry-run'])).toEqual([
      0,
      expect.stringMatching(/update package\.json.*add {4}app\/api\/token\/route\.ts/s),
    ])
    expect(contentsOf(folder)).toEqual(before)
  })

  test.each([
    ['an app', ['init']],
    ['a new folder', ['init', 'a/b']],
  ])('an install that fails leaves %s as it was', async (_, args) => {
    const PATH = pathWith('npm', 'mkdir node_modules; echo spoilt > package-lock.json; exit 1')
    const folder = app({ 'package-lock.json': '{}' })
    const before = contentsOf(folder)
    expect(await run(folder, args, { PATH })).toEqual([
      1,
      expect.stringMatching(/install failed.*\nNothing was changed/),
    ])
    expect(contentsOf(folder)).toEqual(before)
  })

  test('a folder that holds something else is refused', async () => {
    const folder = write(scratchFolder(), { 'notes.txt': '' })
    expect(await run(folder, ['init'])).toEqual([1, expect.stringContaining('is not empty')])
  })
})
