import js from '@eslint/js';
import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript';
import { importX } from 'eslint-plugin-import-x';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/**
 * The layers of src, in order. A file imports only from its own folder and from the layers
 * before its own, and that holds for types too. Folders in one layer do not import from each other.
 */
const LAYERS = [
  ['stats'],
  ['io'],
  ['resp', 'placement'],
  ['config'],
  ['log.ts'],
  ['topology'],
  ['shard'],
  ['layout'],
  ['migration'],
  ['fleet'],
  ['commands/spec'],
  ['commands/acl'],
  ['commands/services'],
  ['commands/routing'],
  ['commands/reroute'],
  ['commands/handlers'],
  ['commands/pipeline'],
  ['server'],
  ['admin'],
  ['proxy.ts'],
  ['operations'],
  ['index.ts', 'cli'],
];

const layerZones = LAYERS.flatMap((layer, n) =>
  layer.map((folder) => ({
    target: `./src/${folder}`,
    from: LAYERS.slice(n)
      .flat()
      .filter((other) => other !== folder)
      .map((other) => `./src/${other}`),
    message: 'Imports run one way: see LAYERS in eslint.config.js.',
  })),
);

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts', '.js'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()],
    },
    rules: { 'import-x/no-cycle': ['error', { ignoreExternal: true }], eqeqeq: 'error' },
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'import-x/no-restricted-paths': [
        'error',
        { basePath: import.meta.dirname, zones: layerZones },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ['src/commands/handlers/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'MemberExpression[property.name=/^(migrator|cluster)$/], ObjectPattern > Property[key.name=/^(migrator|cluster)$/]',
          message: 'A handler asks the Router where keys go. Add a method there if none fits.',
        },
      ],
    },
  },
);
