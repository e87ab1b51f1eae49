site_name: pbhjax
site_description: Primordial black hole formation in spherical symmetry, differentiably
strict: true
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions: [pymdownx.superfences, { toc: { permalink: true } }]

nav:
  - index.md
  - How to:
      - collapses.md
      - inputs.md
      - abundance.md
      - eras.md
      - amplitude_limits.md
      - emulator.md
      - likeliest.md
      - scans.md
      - cli.md
      - tolerances.md
      - scalar_fields.md
      - matter.md
      - system.md
  - Methods: [equations.md, method.md, counting.md]
  - How far to trust it: [validation.md, limits.md]
  - Reference: [api.md, files.md, performance.md, code.md]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            members_order: alphabetical
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            # equinox makes constructors from fields, which a reader of the source cannot see.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            # The second filter drops what the solver asks of a profile or a fluid, and users do not.
            filters:
              - "!^_"
              - "!^(solvable|gaussian_map|weighted_modes|sampled_modes|even_log_k|windowed_power|zeta_jet|\
                with_fields|table_rows|parameter_slot|(has_)?other_readings|other_tables|other_matter|\
                as_stored|from_stored|largest_amplitude|horizon_mass_at|mass_of_scale|require_epoch|\
                epoch_cautions|other_epoch|epoch_at|contents|parts|early_share|log_hubble|when|csv_text|k_unit_in_mpc|blank|in_epoch|survey_radii|wavenumber_of|\
                own_outputs|is_confined|scalar_field|initial_fields|profile_is_zeta|own_fits|can_linger|drag|\
                background_field|potential_energy|with(out)?_background|starting_time|array_shapes|crossing|record|\\w*_poles?|is_identity|is_complete|turning_point)$"
