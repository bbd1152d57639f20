"""The works that a methods paragraph can cite. One is listed when its key appears in the text."""

REFERENCES = {
    "Aronow et al., 2015": (
        "Aronow PM, Samii C, Assenova VA (2015). Cluster-robust variance estimation for dyadic data. Political "
        "Analysis 23:564-577."
    ),
    "Benjamini and Hochberg, 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to "
        "multiple testing. Journal of the Royal Statistical Society B 57:289-300."
    ),
    "Cabral et al., 2017": (
        "Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous switching "
        "between states of functional connectivity during rest. Scientific Reports 7:5135."
    ),
    "Deco et al., 2017": (
        "Deco G, Kringelbach ML, Jirsa VK, Ritter P (2017). The dynamics of resting fluctuations in the brain: "
        "metastability and its dynamical cortical core. Scientific Reports 7:3095."
    ),
    "Desikan et al., 2006": (
        "Desikan RS, et al. (2006). An automated labeling system for subdividing the human cerebral cortex on MRI "
        "scans into gyral based regions of interest. NeuroImage 31:968-980."
    ),
    "Dosenbach et al., 2010": (
        "Dosenbach NUF, et al. (2010). Prediction of individual brain maturity using fMRI. Science 329:1358-1361."
    ),
    "Fischl et al., 2002": (
        "Fischl B, et al. (2002). Whole brain segmentation: automated labeling of neuroanatomical structures in the "
        "human brain. Neuron 33:341-355."
    ),
    "Freedman and Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels. Journal of "
        "Business & Economic Statistics 1:292-298."
    ),
    "Glerean et al., 2012": (
        "Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging "
        "phase synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101."
    ),
    "Hancock et al., 2023": (
        "Hancock F, et al. (2023). Metastability as a candidate neuromechanistic biomarker of schizophrenia "
        "pathology. PLoS ONE 18:e0282707."
    ),
    "Honari et al., 2021": (
        "Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI: a comparison "
        "study and new approaches. NeuroImage 228:117704."
    ),
    "Laird et al., 2002": (
        "Laird AR, et al. (2002). Characterizing instantaneous phase relationships in whole-brain fMRI activation "
        "data. Human Brain Mapping 16:71-80."
    ),
    "Maris and Oostenveld, 2007": (
        "Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal of "
        "Neuroscience Methods 164:177-190."
    ),
    "Nichols and Holmes, 2002": (
        "Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer with "
        "examples. Human Brain Mapping 15:1-25."
    ),
    "Power et al., 2011": (
        "Power JD, et al. (2011). Functional network organization of the human brain. Neuron 72:665-678."
    ),
    "Prichard and Theiler, 1994": (
        "Prichard D, Theiler J (1994). Generating surrogate data for time series with several simultaneously measured "
        "variables. Physical Review Letters 73:951-954."
    ),
    "Rilling et al., 2007": (
        "Rilling G, Flandrin P, Gonçalves P, Lilly JM (2007). Bivariate empirical mode decomposition. IEEE Signal "
        "Processing Letters 14:936-939."
    ),
    "Schaefer et al., 2018": (
        "Schaefer A, et al. (2018). Local-global parcellation of the human cerebral cortex from intrinsic "
        "functional connectivity MRI. Cerebral Cortex 28:3095-3114."
    ),
    "Shrout and Fleiss, 1979": (
        "Shrout PE, Fleiss JL (1979). Intraclass correlations: uses in assessing rater reliability. Psychological "
        "Bulletin 86:420-428."
    ),
    "Simony et al., 2016": (
        "Simony E, et al. (2016). Dynamic reconfiguration of the default mode network during narrative "
        "comprehension. Nature Communications 7:12141."
    ),
    "Smith and Nichols, 2009": (
        "Smith SM, Nichols TE (2009). Threshold-free cluster enhancement: addressing problems of smoothing, threshold "
        "dependence and localisation in cluster inference. NeuroImage 44:83-98."
    ),
    "Seitzman et al., 2020": (
        "Seitzman BA, et al. (2020). A set of functionally-defined brain regions with improved representation of "
        "the subcortex and cerebellum. NeuroImage 206:116290."
    ),
}
