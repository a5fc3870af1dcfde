# Each table's sources, pinned by commit and by SHA-256. `recipe.py` explains the keys.

- &noaa
  path: stations/noaa_tmax.csv.gz
  checksum: e3f3ea5429b9ed6410e8210e2eb304a2ed2d4077895d768cf9456673fcfc4054
  credit: NOAA's National Climatic Data Center, through STRbook (Wikle, Zammit-Mangion, Cressie)
  licence: GPL (>2.1)
  raw: noaa_tmax
  sources:
    - repository: andrewzm/STRbook
      commit: 25d6ac6ffe7612a68b3c13ffa2106a3fccf804f6
      files:
        data/NOAA_df_1990.rda:
          0c2860e02eb784692a08103f21b911a07d2240193bc85aa9e5fb5e77820707ef

- <<: *noaa
  path: stations/noaa_rain.csv.gz
  checksum: 51fa2b543d4da737ee2331d62519c0afa69b0f100bd1932ebbd74ff5aa09c197

- path: stations/australia_tmax.csv.gz
  checksum: 2838ee99f72621da6f41db666fc7824370ea63ecc818c6540c49b4cefcf19a17
  credit: NOAA's GHCN-Daily, through the R package cubble
  licence: MIT
  raw: australia_tmax
  sources:
    - repository: cran/cubble
      commit: 9d140cbb18c34718c5e8b3f70be8e863e5403a9e
      files:
        data/climate_aus.rda:
          12f22d95974df8865187a96b8271ce1373372132973466e821f55ef071ca95a0

- path: stations/beijing_pm25.csv.gz
  checksum: 87fda11369245256ad028c62a57f9c452b3000ea2eb6307542736c0761f6e839
  credit: AQI-36 of Yi, Zheng, Zhang and Li (2016), Microsoft Research Urban Air
  licence: none stated
  raw: beijing_pm25
  sources:
    - repository: LMZZML/PriSTI
      commit: 8ba37cc1a84cf706e767ae071101b3f02c921c9a
      files:
        data/pm25/SampleData/pm25_ground.txt:
          8f77b738ae4c50621705a308e606e6229564ad7ad20358986bd6031355f0ab5f
        data/pm25/SampleData/pm25_missing.txt:
          3f991eab5bbc5e644e61360e6b71ce45179c86cf650b3bb9a53771d8f9953fe3
        data/pm25/SampleData/pm25_latlng.txt:
          a7423dafe4ecdec5ba04b4b6b047a53df1b9c04aed0a2957f1c698761715d7c1

- path: stations/china_t2m.csv.gz
  checksum: abd35742e1533ef02ebb272abffdd6533ef573079e931cb93aef42397a470c42
  credit: NOAA NCEI, Integrated Surface Database (ISD-Lite), through third parties' copies
  licence: none stated for the readings; read NOAA's terms for stations outside the US
  raw: china_t2m
  sources:
    - repository: lsyhahaha/hadoop_keshe
      commit: 5ab78299c6521def7c616fd606bf0feeaa52e467
      files: china_files.txt
    - repository: envdes/obswx
      commit: 213bae0c0854bfed62117aabc1682fb14b6b98ef
      files:
        metadata/isd-history.csv:
          e92a7838a0aec9586dc6fce6836c8deaacff29df1479abc7a4707008c2320b6a

- path: stations/friuli_ozone.csv.gz
  checksum: 5a36ec5f4d853fdcb92006c5ec1966814ae8aac85f1f7c23736384342b4e3fce
  credit: ARPA FVG, through the R package dartle (G. Bonafè)
  licence: MIT
  raw: friuli_ozone
  sources:
    - repository: jobonaf/dartle
      commit: bf583963623096125f0e8c08c74ccbac91f93ccc
      files:
        data/obs_data.rda:
          a85de9c5b1bc859a14ce9dc45d781e8f4f5f8c25c73badd3b6f2de885c902a16
        data/mod_data.rda:
          dbe607d1277a784e200f0f3ba2fefdd107a92321ba22e2773262ab723426e5a5

- path: stations/northwest_t2m.csv.gz
  checksum: 22677116289ceb52e29743870636b024dea1aed44249f024c14e2d6bf48b4069
  credit: University of Washington, through the R package ensembleBMA
  licence: GPL (>= 2)
  raw: northwest_t2m
  sources:
    - repository: cran/ensembleBMA
      commit: 2bbb7ed69a64dd97b55a40d832b19fbc77e89b10
      files:
        data/srft.rda:
          8311c98298620767a02d0911d77d4ee74b298567ed8b2117fbefe243d0c67548

- path: stations/seoul_tmax.csv.gz
  checksum: 90ca30edbb3c398ef81e089f47ebbc6f5b0058ec17606ccb80358629b01d3b5c
  credit: Cho, Yoo, Im and Cha (2020), UCI repository, through a third party's copy
  licence: MIT for the copy; read UCI's own terms
  raw: seoul_tmax
  sources:
    - repository: Zhendong-Wang/Probabilistic-Conformal-Prediction
      commit: 54a31cbfe0c87182cbc4351f1d12a59a65452a40
      files:
        data/Bias_correction_ucl.csv:
          f1e630ba9a637e9dae3e2c75c9ec46c50c7f3a54377fc177dce6557f08676552

- path: kaust/2a_8.csv
  checksum: 2633c38782c833ef5a06e7943b8b2151576dd96f8aa5d9096896b89360e98aba
  credit: 2022 KAUST Competition on Spatial Statistics for Large Datasets, a third party's copy
  licence: none stated
  raw: 2a_8
  sources:
    - repository: STLABTW/ST-DADK
      commit: cecd87b3ab74d03a04cf1a461a656c791b758910
      files:
        data/2a/2a_8.csv:
          2633c38782c833ef5a06e7943b8b2151576dd96f8aa5d9096896b89360e98aba

- path: grids/modis_temperature.csv.gz
  checksum: 263b18f04d3ff64d5af152d2bb7ce742ef04d8284fea4c673f106a10a93442e3
  credit: NASA MODIS (MOD11A1), as split by Heaton et al. (2019)
  licence: none stated
  raw: modis_temperature
  sources:
    - repository: finnlindgren/heatoncomparison
      commit: 32a64d27fad5b3acf95c73b8ca9d9cc035219769
      files:
        Data/AllSatelliteTemps.RData:
          876bb415454e39d164f7cedd066a73d9ee787267bf7f7b2a8caecf061f8f30c5

- path: grids/sst_pacific.csv.gz
  checksum: 9895828499e2627518400d811f5594daf5684aa57aa4b6e2c268a8364877d471
  credit: NOAA's Climate Prediction Center, through STRbook (Wikle, Zammit-Mangion, Cressie)
  licence: GPL (>2.1)
  raw: sst_pacific
  sources:
    - repository: andrewzm/STRbook
      commit: 25d6ac6ffe7612a68b3c13ffa2106a3fccf804f6
      files:
        data/SSTdata.rda:
          8002397702569d46a0a8e92931da7ddd192c56f4b9126cf3b7d389d3a55eeb64
        data/SSTlandmask.rda:
          725aedabf42e64f5bff1e335ae0f2523e45c644ffe5e97ef2c9fb3fa06ea4746
        data/SSTlonlat.rda:
          ed58671301c429aada83dd908fbe40df2033481f831b8011cc32f43a7a927860

- path: maps/meuse.csv
  checksum: 2bb0ed28ce1fd6681b6df4996407a4301b37a7dab94245fe47d5fc56e817db18
  credit: van Rijn and Rikken, through the R package sp (E. Pebesma)
  licence: GPL (>= 2)
  raw: meuse
  float_format: "%.7g"
  sources:
    - repository: cran/sp
      commit: d22a617558085f36a07b5f80ed10bbbf285caade
      files:
        data/meuse.rda:
          851505e553ccc0bb0f3c750fdc7ab8594bc2f45e095f98e66d51e74b9ceda80e

- path: maps/jura_cu.csv
  checksum: 122bea3f01b503d8367e4371160b7efd3a260446b418b49d7e6c2c342454f39a
  credit: Atteia, Dubois and Webster (1994), through the R package gstat
  licence: GPL (>= 2)
  raw: jura_cu
  float_format: "%.7g"
  sources:
    - repository: cran/gstat
      commit: e65dbf2a8927dc5658c64bb26078579d9712eda3
      files:
        data/jura.rda:
          784c5717dc7de999548965da28cb9a79466dff54df80c2bd4f3b1b2e67be8dfa

- &sic2004
  path: maps/sic2004_routine.csv
  checksum: a7c4536f6613962611a06159e3c96df001aa13f2376f63118f8d9d7b818bbc9a
  credit: Bundesamt für Strahlenschutz and G. Dubois, through the R package gstat
  licence: GPL (>= 2)
  raw: sic2004_routine
  float_format: "%.7g"
  sources:
    - repository: cran/gstat
      commit: e65dbf2a8927dc5658c64bb26078579d9712eda3
      files:
        data/sic2004.rda:
          3b19f45ac1b8c2dd4a53c09ef61c618ff0d87b475e3d7a89f816cdf7f20de454

- <<: *sic2004
  path: maps/sic2004_joker.csv
  checksum: b75a650319c472f956e28176951c3ef634859b73acb5c9a1653a2c14f2e1d869

- path: maps/carson_clay.csv.gz
  checksum: 54d6799f0b49bdd708045d9e4a60c6285fb22095b88fe7b4f79bc85c062eaac4
  credit: USDA (NCSS and NASIS), through Hengl et al. (2018)
  licence: GPL-2 in its licence file, CC BY-SA 4.0 in its README
  raw: carson_clay
  float_format: "%.7g"
  sources:
    - repository: thengl/GeoMLA
      commit: 98535eb3b10360ba75305885dd464dd1cdbfcfa7
      files:
        RF_vs_kriging/data/NRCS/carson_CLYPPT.csv:
          5797bad478898c46d5f465231ba86e12d91c5be166dfc77ba1470891ca2ff720
        RF_vs_kriging/data/NRCS/carson_covs1km.rds:
          ed195ebaac147df4a88677cf8a0563f90a50ad658f9a2ce412cb355ef29bb800

- path: maps/cmaq_pm25.csv.gz
  checksum: 7e6f6501ab3669a199352204ac20cae82b5f41d1179d2875d8223490ada6f808
  credit: US EPA, with inputs of USGS, NLCD, NEI and NLDAS, through ensembleDownscaleR
  licence: MIT
  raw: cmaq_pm25
  float_format: "%.7g"
  sources:
    - repository: WyattGMadden/ensembleDownscaleR
      commit: f3f55a381748cda3c512d250800cddaee25bc528
      files:
        data/cmaq_aqs_matched.rda:
          1b93a61ecd6d2d9a4bcfb7cd7bad0453520581ad4ab564d7c132bc3445f96584

- path: maps/croatia_temp.csv.gz
  checksum: ffe396b3cabd7e6d9b0cf0c89fda78c9c06951915af39b592e4d729325e1b62c
  credit: Croatia's meteorological service; Hengl et al. (2012); Sekulić et al. (2020)
  licence: none stated
  raw: croatia_temp
  float_format: "%.7g"
  sources:
    - repository: AleksandarSekulic/RFSI
      commit: bfbd929c9103c00201ca37bc5254139498bad54c
      files:
        temp_croatia/temp_data/stfdf.rda:
          32fb4dbc0ea79374346f292a2b5510a9016564c63227c0459d5e5466bfb1d2ec
        temp_croatia/temp_data/folds.rda:
          5f8a6b970142e0b868c3c91695ce7fb8c2cc439e80cb183df5e26837f6e5627a
